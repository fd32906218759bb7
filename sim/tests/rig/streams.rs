//! Work that hardware would be free to reorder.

use crate::harness::*;

const UNORDERED: &str = "unordered streams";

/// Runs `first` and `second` on two streams and one buffer, with an event between them unless `wrong`.
fn pair(wrong: bool, first: fn(Handle, u64), second: fn(Handle, u64)) {
    let (buffer, earlier, later) = (ramp(128), stream(), stream());
    first(earlier, buffer);
    if !wrong {
        order(earlier, later);
    }
    second(later, buffer);
}

fn write(stream: Handle, buffer: u64) {
    Probe::increment().launch(stream, [buffer, ramp_without_waiting(stream)]);
}

fn read(stream: Handle, buffer: u64) {
    Probe::increment().launch(stream, [allocate(128), buffer]);
}

fn ramp_without_waiting(stream: Handle) -> u64 {
    let buffer = allocate(128);
    copy_in(stream, buffer);
    buffer
}

fn copy_in(stream: Handle, buffer: u64) {
    ok!(cuMemcpyHtoDAsync_v2(buffer, Vec::from_iter(0..128u64).as_ptr().cast(), 1024, stream));
}

fn copy_out(stream: Handle, buffer: u64) {
    ok!(cuMemcpyDtoHAsync_v2(vec![0u64; 128].leak().as_mut_ptr().cast(), buffer, 1024, stream));
}

fn copy_across(stream: Handle, buffer: u64) {
    ok!(cuMemcpyDtoDAsync_v2(allocate(128), buffer, 1024, stream));
}

fn free(stream: Handle, buffer: u64) {
    ok!(cuMemFreeAsync(buffer, stream));
}

check!(
    read_after_write,
    [UNORDERED, "kernel `probe` on stream", "reads address 0x"],
    |wrong| pair(wrong, write, read)
);
check!(write_after_read, [UNORDERED, "changes address"], |wrong| pair(wrong, read, write));
check!(write_after_write, [UNORDERED], |wrong| pair(wrong, write, write));
check!(free_after_read, [UNORDERED, "the free"], |wrong| pair(wrong, read, free));
check!(read_after_upload, [UNORDERED, "the copy from the host"], |wrong| pair(
    wrong, copy_in, read
));
check!(download_after_write, [UNORDERED, "the copy to the host"], |wrong| pair(
    wrong, write, copy_out
));
check!(write_after_copy, [UNORDERED, "the copy on"], |wrong| pair(wrong, copy_across, write));
scenario!(reads_need_no_order, pair(true, read, read));

check!(disjoint_parts_need_no_order, [UNORDERED], |wrong| {
    let buffer = allocate(256);
    write(stream(), buffer);
    write(stream(), buffer + pick(wrong, 1016, 1024));
});

check!(a_later_use_does_not_hide_an_earlier_one, [UNORDERED], |wrong| {
    let (buffer, earlier, later) = (ramp(256), stream(), stream());
    read(earlier, buffer);
    order(earlier, later);
    read(earlier, buffer + 1024);
    write(later, buffer + pick(wrong, 8, 0));
});

check!(event_recorded_too_early, [UNORDERED], |wrong| {
    let (buffer, earlier, later, event) = (ramp(128), stream(), stream(), made!(cuEventCreate(0)));
    ok!(cuEventRecord(event, earlier));
    write(earlier, buffer);
    if !wrong {
        ok!(cuEventRecord(event, earlier));
    }
    ok!(cuStreamWaitEvent(later, event, 0));
    read(later, buffer);
});

check!(order_is_transitive, [UNORDERED], |wrong| {
    let (buffer, streams) = (ramp(128), [stream(), stream(), stream()]);
    write(streams[0], buffer);
    for link in pick(wrong, [1, 0], [0, 1]) {
        order(streams[link], streams[link + 1]);
    }
    read(streams[2], buffer);
});

check!(use_before_the_allocation, [UNORDERED, "the allocation"], |wrong| {
    let (owner, other) = (stream(), stream());
    write(pick(wrong, other, owner), made!(cuMemAllocAsync(1024, owner)));
});

check!(free_on_the_host_during_use, [UNORDERED, "the free on the host"], |wrong| {
    let (buffer, busy) = (ramp(128), stream());
    read(busy, buffer);
    ok!(cuStreamSynchronize(pick(wrong, stream(), busy)));
    ok!(cuMemFree_v2(buffer));
});

check!(default_stream_skips_non_blocking_streams, [UNORDERED], |wrong| {
    let (buffer, busy) = (allocate(128), made!(cuStreamCreate(wrong.into())));
    write(busy, buffer);
    ok!(cuStreamDestroy_v2(busy));
    assert_words(&download(buffer, 128), |index| index + 1);
});

check!(pageable_upload_returns_early, [UNORDERED], |wrong| {
    let buffer = allocate(128);
    ok!(cuMemcpyHtoD_v2(buffer, [0u64; 128].as_ptr().cast(), 1024));
    read(made!(cuStreamCreate(wrong.into())), buffer);
});

check!(constants_change_under_a_kernel, [UNORDERED], |wrong| {
    let (module, busy, mut table) = (module("ld.const.u64 %d0, [table];"), stream(), 0);
    ok!(cuModuleGetGlobal_v2(&mut table, &mut 0, module, c"table".as_ptr()));
    Probe::of(module).launch(busy, [0, 0]);
    ok!(cuMemsetD8Async(table, 0, 16, pick(wrong, stream(), busy)));
});

fn pinned() -> *mut u64 {
    let host: *mut std::ffi::c_void = made!(cuMemAllocHost_v2(8));
    host.cast()
}

check!(pinned_source_reused_too_early, [UNORDERED, "the host wrote"], |wrong| {
    let (host, buffer, busy) = (pinned(), allocate(1), stream());
    for value in 0..2 {
        // SAFETY: `host` holds one word.
        unsafe { host.write(value) };
        ok!(cuMemcpyHtoDAsync_v2(buffer, host.cast(), 8, busy));
        if !wrong || value == 1 {
            ok!(cuStreamSynchronize(busy));
        }
    }
});

check!(pinned_source_freed_too_early, [UNORDERED, "frees page-locked"], |wrong| {
    let (host, busy) = (pinned(), stream());
    ok!(cuMemcpyHtoDAsync_v2(allocate(1), host.cast(), 8, busy));
    ok!(cuStreamSynchronize(pick(wrong, stream(), busy)));
    ok!(cuMemFreeHost(host.cast()));
});

scenario!(pinned_download_arrives_only_at_the_wait, {
    let (host, busy) = (pinned(), stream());
    ok!(cuMemcpyDtoHAsync_v2(host.cast(), upload(&[7]), 8, busy));
    // SAFETY: `host` holds one word.
    let peek = || unsafe { host.read() };
    assert_ne!(peek(), 7);
    ok!(cuStreamSynchronize(busy));
    assert_eq!(peek(), 7);
});

scenario!(pageable_download_arrives_only_at_the_wait, {
    let (host, busy) = (Box::into_raw(Box::new(0u64)), stream());
    ok!(cuMemcpyDtoHAsync_v2(host.cast(), upload(&[7]), 8, busy));
    // SAFETY: `host` holds one word.
    let peek = || unsafe { host.read() };
    assert!(peek() != 7 && simIsBusy() == 1);
    ok!(cuStreamSynchronize(busy));
    assert!(peek() == 7 && simIsBusy() == 0);
});

fn add_node(graph: Handle, after: &[Handle], probe: Probe, pointers: [u64; 2]) -> Handle {
    probe.with_params(pointers, |params| {
        made!(cuGraphAddKernelNode(graph, after.as_ptr(), after.len(), params))
    })
}

check!(graph_with_a_missing_edge, [UNORDERED, "node 1 of graph"], |wrong| {
    let (graph, probe, buffers) =
        (made!(cuGraphCreate(0)), Probe::increment(), [ramp(128), allocate(128), allocate(128)]);
    let first = [add_node(graph, &[], probe, [buffers[1], buffers[0]])];
    add_node(graph, pick(wrong, &[], &first), probe, [buffers[2], buffers[1]]);
    ok!(cuGraphLaunch(made!(cuGraphInstantiateWithFlags(graph, 0)), 0));
    assert_words(&download(buffers[2], 128), |index| index + 2);
});

check!(graph_replayed_on_freed_memory, ["freed memory", "node 0 of graph"], |wrong| {
    let (graph, probe, old, new) =
        (made!(cuGraphCreate(0)), Probe::increment(), ramp(128), ramp(128));
    let node = add_node(graph, &[], probe, [old, old]);
    let executable = made!(cuGraphInstantiateWithFlags(graph, 0));
    ok!(cuGraphLaunch(executable, 0));
    free(0, old);
    if !wrong {
        probe.with_params([new, new], |params| {
            ok!(cuGraphExecKernelNodeSetParams(executable, node, params))
        });
    }
    // Launches of one executable graph are ordered, whatever their streams.
    ok!(cuGraphLaunch(executable, stream()));
    ok!(cuGraphLaunch(executable, 0));
    assert_words(&download(new, 128), |index| index + 2);
});

check!(node_of_a_destroyed_graph, ["invalid handle", "Graph"], |wrong| {
    let (graph, probe) = (made!(cuGraphCreate(0)), Probe::increment());
    let node = add_node(graph, &[], probe, [0, 0]);
    let executable = made!(cuGraphInstantiateWithFlags(graph, 0));
    ok!(cuGraphDestroy(pick(wrong, graph, made!(cuGraphCreate(0)))));
    probe.with_params([0, 0], |params| {
        ok!(cuGraphExecKernelNodeSetParams(executable, node, params))
    });
});
