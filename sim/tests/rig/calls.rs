//! Contexts, handles, copies, launch limits and the memory cap.

use crate::harness::*;

const LIMIT: &str = "launch limit";

fn idle() -> Probe {
    Probe::new("")
}

check!(thread_without_a_context, ["no current context", "cuMemAlloc_v2"], |wrong| {
    let context = made!(cuCtxGetCurrent());
    let thread = std::thread::spawn(move || {
        ok!(cuCtxSetCurrent(pick(wrong, 0, context)));
        allocate(1);
    });
    thread.join().unwrap();
});

check!(another_librarys_context, ["no current context", "another library"], |wrong| {
    ok!(cuCtxCreate_v2(&mut 0, 0, 0));
    if !wrong {
        ok!(cuCtxPopCurrent_v2(&mut 0));
    }
    allocate(1);
});

check!(call_after_the_last_release, ["no current context", "released"], |wrong| {
    if !wrong {
        ok!(cuDevicePrimaryCtxRetain(&mut 0, 0));
    }
    ok!(cuDevicePrimaryCtxRelease_v2(0));
    allocate(1);
});

check!(the_last_release_frees_everything, ["freed memory"], |wrong| {
    let old = ramp(1);
    ok!(cuDevicePrimaryCtxRelease_v2(0));
    ok!(cuDevicePrimaryCtxRetain(&mut 0, 0));
    download(pick(wrong, old, ramp(1)), 1);
});

check!(destroyed_stream, ["invalid handle", "Stream"], |wrong| {
    let (gone, kept) = (stream(), stream());
    ok!(cuStreamDestroy_v2(gone));
    ok!(cuStreamSynchronize(pick(wrong, gone, kept)));
});

check!(function_of_an_unloaded_module, ["invalid handle", "Function"], |wrong| {
    let (own, other) = (module(""), module(""));
    let probe = Probe::of(own);
    ok!(cuModuleUnload(pick(wrong, own, other)));
    probe.run();
});

check!(unknown_attribute, ["unknown call"], |wrong| {
    let l2_bytes: i32 = made!(cuDeviceGetAttribute(pick(wrong, 21, 38), 0));
    assert_eq!(l2_bytes, 72 << 20);
});

check!(double_free, ["freed memory"], |wrong| {
    let buffer = allocate(1);
    ok!(cuMemFree_v2(buffer));
    ok!(cuMemFree_v2(pick(wrong, buffer, allocate(1))));
});

check!(copy_overrun, ["out of bounds", "the copy to the host"], |wrong| {
    download(ramp(4), pick(wrong, 5, 4));
});

check!(download_of_uninitialized_memory, ["uninitialized memory"], |wrong| {
    download(pick(wrong, allocate(4), ramp(4)), 4);
});

check!(overlapping_copy, ["overlapping copy"], |wrong| {
    let buffer = ramp(4);
    ok!(cuMemcpyDtoDAsync_v2(buffer + pick(wrong, 8, 16), buffer, 16, 0));
    assert_eq!(download(buffer, 4), [0, 1, 0, 1]);
});

check!(too_many_threads, [LIMIT, "2048 threads"], |wrong| {
    Probe { block: [32, pick(wrong, 64, 16), 1], ..idle() }.run();
});

check!(more_threads_than_the_kernel_allows, [LIMIT, ".maxntid"], |wrong| {
    Probe { block: [pick(wrong, 513, 512), 1, 1], ..idle() }.run();
});

check!(grid_too_tall, [LIMIT, "grid"], |wrong| {
    Probe { grid: [1, pick(wrong, 65_536, 65_535), 1], block: [1; 3], shared_bytes: 0, ..idle() }
        .run();
});

check!(empty_grid, [LIMIT, "grid"], |wrong| {
    Probe { grid: [1, 1, pick(wrong, 0, 1)], ..idle() }.run();
});

check!(large_shared_memory_needs_opting_in, [LIMIT, "over 49152"], |wrong| {
    let probe = Probe { shared_bytes: 64 << 10, ..idle() };
    if !wrong {
        ok!(cuFuncSetAttribute(probe.function, 8, 64 << 10));
    }
    probe.run();
});

check!(more_shared_memory_than_the_device_has, [LIMIT, "the device's"], |wrong| {
    ok!(cuFuncSetAttribute(idle().function, 8, pick(wrong, 100, 99) << 10));
});

fn load(target: u32, definitions: &str) {
    let text = format!(".version 7.0\n.target sm_{target}\n{definitions}\0");
    ok!(cuModuleLoadData(&mut 0, text.as_ptr().cast()));
}

check!(too_many_parameter_bytes, [LIMIT, "parameters"], |wrong| {
    load(
        70,
        &format!(".entry big(.param .align 8 .b8 all[{}]) {{ ret; }}", pick(wrong, 4104, 4096)),
    );
});

check!(too_many_constants, [LIMIT, "constants"], |wrong| {
    load(70, &format!(".const .b8 all[{}];", pick(wrong, 65_537, 65_536)));
});

check!(newer_architecture, [LIMIT, "sm_90"], |wrong| load(pick(wrong, 90, 89), ""));

scenario!(out_of_memory_is_an_error_to_recover_from, {
    let most = allocate(MEMORY / 8 - 1);
    // SAFETY: the call has a place for its result.
    assert_eq!(unsafe { cuMemAllocAsync(&mut 0, 16, 0) }, 2);
    ok!(cuMemFreeAsync(most, 0));
    // SAFETY: as above. The freed memory comes back only when the host has waited for the free.
    assert_eq!(unsafe { cuMemAllocAsync(&mut 0, 16, 0) }, 2);
    ok!(cuStreamSynchronize(0));
    ok!(cuMemAllocAsync(&mut 0, MEMORY, 0));
});
