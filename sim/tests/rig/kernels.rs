//! Mistakes inside one launch.

use crate::harness::*;

const STORE: &str = "st.global.u64 [%mine], %d0;";

fn run(body: &str) -> Vec<u64> {
    Probe::new(body).run()
}

fn run_blocks(blocks: u32, body: &str) -> Vec<u64> {
    Probe { grid: [blocks, 1, 1], ..Probe::new(body) }.run()
}

check!(
    global_overrun,
    ["out of bounds", "thread 127", "address 0x", "`st.global.u64 [%mine+8], 7`", "kernel `probe`"],
    |wrong| {
        assert_words(&run(&format!("st.global.u64 [%mine+{}], 7;", pick(wrong, 8, 0))), |_| 7);
    }
);

check!(global_underrun, ["out of bounds", "before the start"], |wrong| {
    run(&format!("ld.global.u64 %d0, [%other+{}];", pick(wrong, -8, 0)));
});

check!(uniform_overrun, ["out of bounds", "offset 1024"], |wrong| {
    assert_words(
        &run(&format!("ld.global.u64 %d0, [%b+{}]; {STORE}", pick(wrong, 1024, 1016))),
        |_| 127,
    );
});

check!(null_pointer, ["out of bounds", "no allocation"], |wrong| {
    Probe::increment().launch(0, [ramp(128), pick(wrong, 0, ramp(128))]);
});

check!(shared_overrun, ["out of bounds", "Shared"], |wrong| {
    Probe { shared_bytes: pick(wrong, 1016, 1024), ..Probe::new("st.shared.u64 [%slot], 1;") }
        .run();
});

check!(shared_assumed_at_zero, ["out of bounds", "Shared"], |wrong| {
    run(&format!("shl.b32 %r0, %t, 3; st.shared.u64 [{}], 1;", pick(wrong, "%r0", "%slot")));
});

check!(parameter_overrun, ["out of bounds", "Param"], |wrong| {
    run(&format!(
        "mov.u64 %d1, first; and.b32 %r0, %t, {}; mad.wide.u32 %d1, %r0, 8, %d1; ld.param.u64 %d0, [%d1];",
        pick(wrong, 3, 1)
    ));
});

check!(constant_overrun, ["out of bounds", "Const"], |wrong| {
    assert_words(
        &run(&format!("ld.const.u64 %d0, [table+{}]; {STORE}", pick(wrong, 16, 0))),
        |_| 0x201,
    );
});

check!(constant_store, ["read-only"], |wrong| {
    run(&format!(
        "cvta.const.u64 %d1, table; {}",
        pick(wrong, "st.u64 [%d1], 1;", "ld.u64 %d0, [%d1];")
    ));
});

check!(misaligned_vector, ["misaligned", "16 bytes"], |wrong| {
    run(&format!("ld.global.v2.u64 {{%d0, %d1}}, [%b+{}];", pick(wrong, 8, 16)));
});

check!(misaligned_shared, ["misaligned", "Shared"], |wrong| {
    run(&format!("st.shared.u64 [%slot+{}], 1;", pick(wrong, 4, 8)));
});

check!(uninitialized_global, ["uninitialized memory", "address 0x", "ld.global.u64"], |wrong| {
    let source = allocate(128);
    ok!(cuMemsetD32Async(source, 5, pick(wrong, 255, 256), 0));
    let result = allocate(128);
    Probe::increment().launch(0, [result, source]);
    assert_words(&download(result, 128), |_| 0x5_0000_0006);
});

check!(global_read_before_own_write, ["uninitialized memory"], |wrong| {
    let load = "ld.global.u64 %d1, [%mine];";
    Probe::new(&pick(wrong, [load, STORE], [STORE, load]).concat()).launch(0, [allocate(128), 0]);
});

check!(uninitialized_shared, ["uninitialized memory", "thread 127", "shared"], |wrong| {
    run(&format!(
        "st.shared.u64 [%slot], 1; bar.sync 0; ld.shared.u64 %d0, [%slot+{}];",
        pick(wrong, 8, 0)
    ));
});

check!(shared_left_by_another_block, ["uninitialized memory", "block [1, 0, 0]"], |wrong| {
    let body = "@%p0 st.shared.u64 [%slot], 1; ld.shared.u64 %d0, [%slot];";
    run_blocks(2, &format!("setp.lt.u32 %p0, %block, {}; {body}", pick(wrong, 1, 2)));
});

check!(uninitialized_local, ["uninitialized memory", "local"], |wrong| {
    let spill = ".local .align 8 .b8 depot[16]; cvt.u64.u32 %d0, %t; cvta.local.u64 %d1, depot; st.u64 [%d1+8], %d0;";
    assert_words(
        &run(&format!("{spill} ld.local.u64 %d0, [depot+{}]; {STORE}", pick(wrong, 0, 8))),
        |thread| thread,
    );
});

check!(freed_memory, ["freed memory", "kernel `probe`"], |wrong| {
    let (result, source) = (allocate(128), ramp(128));
    ok!(cuMemFree_v2(pick(wrong, source, ramp(128))));
    ramp(128);
    Probe::increment().launch(0, [result, source]);
});

/// Each thread reads what thread `t ^ partner` wrote, and then overwrites its own word.
fn exchange(partner: u64, after_write: &str, after_read: &str) {
    let body = format!(
        "cvt.u64.u32 %d0, %t; st.shared.u64 [%slot], %d0; {after_write}
        xor.b32 %r1, %slot, {}; ld.shared.u64 %d0, [%r1]; {after_read} st.shared.u64 [%slot], 0; {STORE}",
        8 * partner
    );
    assert_words(&run(&body), |thread| thread ^ partner);
}

const BLOCK: &str = "bar.sync 0;";
const WARP: &str = "bar.warp.sync -1;";

check!(
    shared_read_after_write,
    ["shared-memory race", "thread 1 wrote", "address 0x408", "ld.shared"],
    |wrong| {
        exchange(1, pick(wrong, "", BLOCK), BLOCK);
    }
);

check!(shared_write_after_read, ["shared-memory race", "read", "st.shared"], |wrong| {
    exchange(1, BLOCK, pick(wrong, "", BLOCK));
});

check!(shared_write_after_write, ["shared-memory race", "wrote"], |wrong| {
    run(&format!("st.shared.u64 [{}], 1;", pick(wrong, "tile", "%slot")));
});

check!(shared_write_after_many_reads, ["shared-memory race", "other threads"], |wrong| {
    let share = "st.shared.u64 [%slot], 1; bar.sync 0; ld.shared.u64 %d0, [tile]; setp.eq.u32 %p0, %t, 127;";
    run(&format!("{share} {} @%p0 st.shared.u64 [tile], 2;", pick(wrong, WARP, BLOCK)));
});

check!(warp_barrier_orders_only_its_warp, ["shared-memory race"], |wrong| exchange(
    pick(wrong, 32, 31),
    WARP,
    WARP
));

check!(barrier_in_a_branch, ["divergent barrier", "thread 100 has exited", "bar.sync"], |wrong| {
    run(&format!(
        "setp.ge.u32 %p0, %t, 100; @%p0 bra skip; {}",
        pick(wrong, "bar.sync 0; skip: ", "skip: bar.sync 0;")
    ));
});

check!(two_barriers, ["divergent barrier", "another barrier"], |wrong| {
    run(&format!(
        "setp.lt.u32 %p0, {}, 64; @%p0 bra other; bar.sync 0; ret; other: bar.sync 0;",
        pick(wrong, "%t", "%block")
    ));
});

check!(warp_barrier_in_a_branch, ["divergent barrier", "member mask"], |wrong| {
    run(&format!("setp.lt.u32 %p0, %t, {}; @%p0 bra skip; {WARP} skip: ret;", pick(wrong, 16, 32)));
});

check!(warps_race_in_global_memory, ["global-memory race", "address 0x", "ld.global"], |wrong| {
    let load = "xor.b64 %d1, %mine, 256; ld.global.u64 %d0, [%d1];";
    assert_words(&run(&format!("{load} {} {STORE}", pick(wrong, WARP, BLOCK))), |thread| {
        thread ^ 32
    });
});

check!(
    blocks_write_one_word,
    ["conflict between blocks", "another block writes", "address 0x"],
    |wrong| {
        run_blocks(
            2,
            &format!(
                "mad.wide.u32 %d1, %t, 8, %a; st.global.u64 [{}], 1;",
                pick(wrong, "%d1", "%mine")
            ),
        );
    }
);

/// Reads the word of the next or the previous block, from the array that the launch writes if `in_place`.
fn shift_blocks(in_place: bool, reader: u32, offset: i32) {
    let source = pick(in_place, "%mine", "%other");
    run_blocks(
        2,
        &format!(
            "setp.eq.u32 %p0, %block, {reader}; @%p0 ld.global.u64 %d0, [{source}+{offset}]; {STORE}"
        ),
    );
}

check!(block_reads_an_earlier_write, ["conflict between blocks", "a read"], |wrong| shift_blocks(
    wrong, 1, -1024
));

check!(
    block_overwrites_an_earlier_read,
    ["conflict between blocks", "another block reads"],
    |wrong| {
        shift_blocks(wrong, 0, 1024);
    }
);

check!(blocks_on_several_host_threads, ["conflict between blocks"], |wrong| {
    let last = pick(wrong, "setp.eq.u32 %p0, %r0, 524287; @%p0 st.global.u64 [%a], 0;", "");
    let words =
        run_blocks(4096, &format!("ld.global.u64 %d0, [%mine]; not.b64 %d0, %d0; {STORE} {last}"));
    assert_words(&words, |index| !index);
});

check!(non_coherent_load_of_a_written_word, ["non-coherent load"], |wrong| {
    run(&format!("ld.global.nc.u64 %d0, [{}]; {STORE}", pick(wrong, "%mine", "%other")));
});

check!(trap, ["trap in thread 5"], |wrong| {
    run(&format!("setp.eq.u32 %p0, %t, {}; @%p0 trap;", pick(wrong, 5, 128)));
});

check!(unknown_instruction, ["unknown instruction", "sad.u32", "kernel `probe`"], |wrong| {
    run(pick(wrong, "sad.u32 %r0, %t, %t, %t;", "add.u32 %r0, %t, %t;"));
});

check!(unknown_modifier, ["unknown instruction", "add.sat.s32"], |wrong| {
    run(pick(wrong, "add.sat.s32 %r0, %t, %t;", "add.s32 %r0, %t, %t;"));
});

check!(carry_from_a_borrow, ["borrow"], |wrong| {
    run(&format!("{}.cc.u32 %r0, %t, 1; addc.u32 %r1, %t, 0;", pick(wrong, "sub", "add")));
});
