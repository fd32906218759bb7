//! Sends an operation's launches to the device: over streams and events, or as a cached graph.

use std::collections::HashMap;
use std::ffi::c_void;
use std::ptr::null_mut;

use cust::stream::Stream;
use cust::sys;

use super::calls::call;
use super::driver::{Event, Gpu};
use super::kernels::Kernel;
use crate::Result;

/// An operation of fewer launches gains nothing from a graph.
const FEWEST_IN_GRAPH: usize = 4;
/// The most shapes of operation that are remembered.
const MOST_SHAPES: usize = 1024;
/// After a graph fails to build, its operation runs this many times before the next attempt.
const RUNS_AFTER_FAILURE: u32 = 1000;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Geometry {
    pub kernel: Kernel,
    pub grid: [u32; 3],
    pub threads: u32,
    pub shared_bytes: u32,
}

/// Whoever makes one vouches that the arguments are those of the kernel, and that their addresses
/// hold what it reads and writes with this geometry.
pub struct Launch {
    pub geometry: Geometry,
    pub arguments: Vec<u64>,
}

/// Launches that follow all earlier phases: for each stream, those that it runs in order.
pub type Phase = Vec<Vec<Launch>>;

impl Launch {
    fn run(&self, gpu: &Gpu, stream: &Stream) -> Result<()> {
        let Geometry { kernel, grid: [x, y, z], threads, shared_bytes } = self.geometry;
        let (function, stream) = (gpu.kernels.function(kernel), stream.as_inner());
        let mut list = self.parameter();
        // SAFETY: the contract of `Launch`. The driver copies the arguments before it returns.
        unsafe {
            call!(cuLaunchKernel(
                function,
                x,
                y,
                z,
                threads,
                1,
                1,
                shared_bytes,
                stream,
                &mut list,
                null_mut()
            ))
        }
    }

    /// Every kernel has one parameter, which the driver only reads.
    fn parameter(&self) -> *mut c_void {
        self.arguments.as_ptr().cast_mut().cast()
    }

    fn node(&self, gpu: &Gpu, list: &mut *mut c_void) -> sys::CUDA_KERNEL_NODE_PARAMS {
        let Geometry { kernel, grid, threads, shared_bytes } = self.geometry;
        sys::CUDA_KERNEL_NODE_PARAMS {
            func: gpu.kernels.function(kernel),
            gridDimX: grid[0],
            gridDimY: grid[1],
            gridDimZ: grid[2],
            blockDimX: threads,
            blockDimY: 1,
            blockDimZ: 1,
            sharedMemBytes: shared_bytes,
            kernelParams: list,
            extra: null_mut(),
        }
    }
}

/// An operation's launches, with each stream as a branch.
struct Graph {
    /// Kept, as its nodes name those of the executable.
    graph: sys::CUgraph,
    executable: sys::CUgraphExec,
    /// With the arguments that each has now.
    nodes: Vec<(sys::CUgraphNode, Vec<u64>)>,
}

// SAFETY: a graph may be used from any thread, one at a time, which `&mut` ensures.
unsafe impl Send for Graph {}

impl Graph {
    fn new(gpu: &Gpu, phases: &[Phase]) -> Result<Self> {
        let mut this = Self { graph: null_mut(), executable: null_mut(), nodes: Vec::new() };
        // SAFETY: the only pointer is to a live handle.
        unsafe { call!(cuGraphCreate(&mut this.graph, 0))? };
        let mut ends = Vec::new();
        for phase in phases {
            let starts = std::mem::take(&mut ends);
            for branch in phase {
                let mut after: Vec<sys::CUgraphNode> = starts.clone();
                for launch in branch {
                    let (mut node, mut list) = (null_mut(), launch.parameter());
                    let parameters = launch.node(gpu, &mut list);
                    let edges = if after.is_empty() { std::ptr::null() } else { after.as_ptr() };
                    // SAFETY: the contract of `Launch`; the driver copies all that is pointed to.
                    unsafe {
                        call!(cuGraphAddKernelNode(
                            &mut node,
                            this.graph,
                            edges,
                            after.len(),
                            &parameters
                        ))?
                    };
                    this.nodes.push((node, launch.arguments.clone()));
                    after = vec![node];
                }
                ends.extend(after);
            }
        }
        // SAFETY: the graph is live.
        unsafe { call!(cuGraphInstantiateWithFlags(&mut this.executable, this.graph, 0))? };
        Ok(this)
    }

    /// Patches the nodes whose arguments changed, which leaves queued runs as they were, and runs.
    /// Scratch buffers keep their addresses, so most nodes need nothing.
    fn run(&mut self, gpu: &Gpu, phases: &[Phase]) -> Result<()> {
        for ((node, arguments), launch) in self.nodes.iter_mut().zip(launches(phases)) {
            if *arguments != launch.arguments {
                let mut list = launch.parameter();
                let parameters = launch.node(gpu, &mut list);
                // SAFETY: the contract of `Launch`; the node is of this graph and this geometry.
                unsafe {
                    call!(cuGraphExecKernelNodeSetParams(self.executable, *node, &parameters))?
                };
                arguments.clone_from(&launch.arguments);
            }
        }
        // SAFETY: every node now has the arguments of a current launch.
        unsafe { call!(cuGraphLaunch(self.executable, gpu.main_stream().as_inner())) }
    }
}

impl Drop for Graph {
    fn drop(&mut self) {
        // SAFETY: the handles are live and not used again. The driver lets a queued run finish.
        unsafe {
            if !self.executable.is_null() {
                _ = call!(cuGraphExecDestroy(self.executable));
            }
            if !self.graph.is_null() {
                _ = call!(cuGraphDestroy(self.graph));
            }
        }
    }
}

fn launches(phases: &[Phase]) -> impl Iterator<Item = &Launch> {
    phases.iter().flatten().flatten()
}

/// What two operations must share to share a graph: each launch's phase, stream and geometry.
type Shape = Vec<(usize, usize, Geometry)>;

/// How a shape that has been seen before is run.
enum Replay {
    /// On the streams, for this many more runs; then a graph is built.
    Streams(u32),
    Graph(Graph),
}

pub struct Scheduler {
    event: Event,
    graphs: HashMap<Shape, Replay>,
}

impl Scheduler {
    pub fn new() -> Result<Self> {
        Ok(Self { event: Event::new()?, graphs: HashMap::new() })
    }

    /// Queues the phases behind the main stream's work, and its later work behind them.
    pub fn submit(&mut self, gpu: &Gpu, phases: &[Phase]) -> Result<()> {
        let mut shape = Shape::new();
        for (index, phase) in phases.iter().enumerate() {
            for (stream, branch) in phase.iter().enumerate() {
                shape.extend(branch.iter().map(|launch| (index, stream, launch.geometry)));
            }
        }
        if let Some(replay) = self.graphs.get_mut(&shape) {
            if let Replay::Streams(0) = replay {
                // A graph takes device memory. Without it, the streams do the same work.
                let failed = Replay::Streams(RUNS_AFTER_FAILURE);
                *replay = Graph::new(gpu, phases).map_or(failed, Replay::Graph);
            }
            match replay {
                Replay::Graph(graph) => return graph.run(gpu, phases),
                Replay::Streams(runs) => *runs -= 1,
            }
        } else if shape.len() >= FEWEST_IN_GRAPH {
            if self.graphs.len() == MOST_SHAPES {
                self.graphs.clear();
            }
            self.graphs.insert(shape, Replay::Streams(0));
        }
        phases.iter().try_for_each(|phase| self.run_on_streams(gpu, phase))
    }

    fn run_on_streams(&self, gpu: &Gpu, phase: &Phase) -> Result<()> {
        let (main, others) = (gpu.main_stream(), &gpu.streams[1..phase.len()]);
        if !others.is_empty() {
            self.event.record(main)?;
        }
        others.iter().try_for_each(|stream| self.event.hold_back(stream))?;
        let launched = phase.iter().zip(&gpu.streams).try_for_each(|(branch, stream)| {
            branch.iter().try_for_each(|launch| launch.run(gpu, stream))
        });
        // Even after a failure: the buffers are about to be reused in the main stream's order.
        for stream in others {
            self.event.record(stream)?;
            self.event.hold_back(main)?;
        }
        launched
    }
}
