//! Modules, launches and graphs.

use std::ffi::{CStr, c_char, c_int, c_void};

use super::{Handle, put, text};
use crate::driver::{Driver, Kernel, Work};
use crate::exec::Shape;
use crate::fault::{Fault, Result, ensure};

const FUNCTION_MAX_DYNAMIC_SHARED_BYTES: u32 = 8;
const FUNCTION_PREFERRED_CARVEOUT: u32 = 9;
const JIT_ERROR_LOG: u32 = 5;
const JIT_ERROR_LOG_BYTES: u32 = 6;
const COMPILER_LOG: &CStr = c"sim: line 1: SIM_JIT is set\nsim: giving up\n";

/// `CUDA_KERNEL_NODE_PARAMS_v1`
#[repr(C)]
pub struct KernelParams {
    pub function: Handle,
    pub grid: [u32; 3],
    pub block: [u32; 3],
    pub shared_bytes: u32,
    pub arguments: *const *const c_void,
    pub extra: *const *const c_void,
}

impl KernelParams {
    /// Copies the arguments, as the driver does before the call returns.
    unsafe fn capture(&self, driver: &mut Driver) -> Result<Kernel> {
        let entry = driver.objects.functions.get(self.function)?.entry();
        ensure!(self.extra.is_null(), "unknown call: arguments passed through `extra`");
        ensure!(
            entry.parameters.is_empty() || !self.arguments.is_null(),
            "kernel `{}` needs arguments",
            entry.name
        );
        let mut parameters = vec![0; entry.parameter_bytes()];
        for (index, (_, place)) in entry.parameters.iter().enumerate() {
            // SAFETY: the caller passes a pointer to a value of the right size for each parameter.
            let argument = unsafe {
                std::slice::from_raw_parts(self.arguments.add(index).read().cast(), place.len())
            };
            parameters[place.clone()].copy_from_slice(argument);
        }
        let shape =
            Shape { grid: self.grid, block: self.block, dynamic_shared_bytes: self.shared_bytes };
        Ok(Kernel { function: self.function, shape, parameters })
    }
}

unsafe fn handles<'a>(first: *const Handle, count: usize) -> &'a [Handle] {
    // SAFETY: the caller passes `count` handles.
    if count == 0 { &[] } else { unsafe { std::slice::from_raw_parts(first, count) } }
}

calls! {
    needs_context = true, |driver|

    fn cuModuleLoadData(module: *mut Handle, image: *const c_char) {
        put(module, driver.load_module(text(image)?)?)?;
    }

    fn cuModuleLoadDataEx(module: *mut Handle, image: *const c_char, count: u32, options: *mut u32, values: *mut *mut c_void) {
        if let Some(code) = driver.faults.compiler {
            let value = |option| (0..count as usize).find(|&index| *options.add(index) == option).map(|index| *values.add(index));
            if let (Some(log), Some(size)) = (value(JIT_ERROR_LOG), value(JIT_ERROR_LOG_BYTES)) {
                let text = COMPILER_LOG.to_bytes_with_nul();
                log.cast::<u8>().copy_from(text.as_ptr(), text.len().min(size.addr()));
            }
            return Err(Fault::Injected(code));
        }
        put(module, driver.load_module(text(image)?)?)?;
    }

    fn cuModuleUnload(module: Handle) {
        driver.unload_module(module)?;
    }

    fn cuModuleGetFunction(function: *mut Handle, module: Handle, name: *const c_char) {
        put(function, driver.function(module, text(name)?)?)?;
    }

    fn cuModuleGetGlobal_v2(address: *mut u64, size: *mut usize, module: Handle, name: *const c_char) {
        let variable = driver.variable(module, text(name)?)?;
        if !address.is_null() {
            put(address, variable.0)?;
        }
        if !size.is_null() {
            put(size, variable.1)?;
        }
    }

    fn cuFuncSetAttribute(function: Handle, attribute: u32, value: c_int) {
        if attribute == FUNCTION_MAX_DYNAMIC_SHARED_BYTES {
            driver.allow_dynamic_shared(function, value as u32)?;
        } else {
            ensure!(attribute == FUNCTION_PREFERRED_CARVEOUT, "unknown call: function attribute {attribute} is not modelled");
            driver.objects.functions.get(function)?;
        }
    }

    fn cuLaunchKernel(
        function: Handle,
        grid_x: u32,
        grid_y: u32,
        grid_z: u32,
        block_x: u32,
        block_y: u32,
        block_z: u32,
        shared_bytes: u32,
        stream: Handle,
        arguments: *const *const c_void,
        extra: *const *const c_void,
    ) {
        let (grid, block) = ([grid_x, grid_y, grid_z], [block_x, block_y, block_z]);
        let kernel = KernelParams { function, grid, block, shared_bytes, arguments, extra }.capture(driver)?;
        driver.submit(stream, &Work::Kernel(kernel))?;
    }

    fn cuGraphCreate(graph: *mut Handle, flags: u32) {
        ensure!(flags == 0, "the flags must be 0");
        put(graph, driver.new_graph())?;
    }

    fn cuGraphDestroy(graph: Handle) {
        driver.objects.graphs.remove(graph)?;
    }

    fn cuGraphAddKernelNode(node: *mut Handle, graph: Handle, after: *const Handle, count: usize, params: *const KernelParams) {
        let kernel = (*params).capture(driver)?;
        put(node, driver.add_node(graph, handles(after, count), kernel)?)?;
    }

    fn cuGraphInstantiateWithFlags(executable: *mut Handle, graph: Handle, flags: u64) {
        ensure!(flags == 0, "unknown call: instantiation flags {flags:#x} are not modelled");
        put(executable, driver.instantiate(graph)?)?;
    }

    fn cuGraphExecKernelNodeSetParams(executable: Handle, node: Handle, params: *const KernelParams) {
        let kernel = (*params).capture(driver)?;
        driver.update_node(executable, node, kernel)?;
    }

    fn cuGraphLaunch(executable: Handle, stream: Handle) {
        driver.launch_graph(executable, stream)?;
    }

    fn cuGraphExecDestroy(executable: Handle) {
        driver.objects.executables.remove(executable)?;
    }
}
