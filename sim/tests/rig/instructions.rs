//! Each instruction against Rust's own arithmetic, and control flow against the same loop in Rust.

use crate::harness::*;

const EDGES: [u64; 16] = [
    0,
    1,
    7,
    31,
    32,
    63,
    64,
    0x80,
    0x7FFF_FFFF,
    0x8000_0000,
    0xFFFF_FFFF,
    0x1_0000_0000,
    0x1234_5678_9ABC_DEF1,
    i64::MAX as u64,
    i64::MIN as u64,
    u64::MAX,
];

/// Runs `body` on every pair of edge values, with a thread for each and then with a block for each.
///
/// The operands are in `%d1` and `%d2`, and their low halves in `%r1` and `%r2`. The result is `%d0`.
fn wide(body: &str, expected: impl Fn(u64, u64) -> u64) {
    let pairs = || EDGES.into_iter().flat_map(|a| EDGES.map(|b| (a, b)));
    for (index, grid, block) in [("%t", 1, 256), ("%block", 256, 1)] {
        let probe = Probe::new(&format!(
            "mad.wide.u32 %d3, {index}, 16, %b; ld.global.v2.u64 {{%d1, %d2}}, [%d3];
            cvt.u32.u64 %r1, %d1; cvt.u32.u64 %r2, %d2; {body}; st.global.u64 [%mine], %d0;"
        ));
        let results = allocate(256);
        let operands = upload(&Vec::from_iter(pairs().flat_map(<[u64; 2]>::from)));
        Probe { grid: [grid, 1, 1], block: [block, 1, 1], ..probe }.launch(0, [results, operands]);
        for ((a, b), result) in pairs().zip(download(results, 256)) {
            assert_eq!(result, expected(a, b), "`{body}` of {a:#x} and {b:#x}");
        }
    }
}

/// The result is `%r0`. Adding to it shows up any bit left above the 32nd.
fn narrow(body: &str, expected: impl Fn(u32, u32) -> u32) {
    wide(&format!("{body}; mov.b64 %d0, {{%r0, 0}}"), |a, b| expected(a as u32, b as u32).into());
}

fn product(a: u64, b: u64) -> u128 {
    u128::from(a) * u128::from(b)
}

scenario!(additions, {
    wide("add.s64 %d0, %d1, -3", |a, _| a.wrapping_sub(3));
    wide("sub.s64 %d0, %d1, %d2", u64::wrapping_sub);
    wide("neg.s64 %d0, %d1", |a, _| a.wrapping_neg());
    narrow("add.s32 %r0, %r1, %r2", u32::wrapping_add);
    narrow("sub.s32 %r0, %r1, %r2", u32::wrapping_sub);
    narrow("abs.s32 %r0, %r1", |a, _| (a as i32).unsigned_abs());
});

scenario!(carry_chains, {
    let halves = "mov.b64 {%r3, %r4}, %d1; mov.b64 {%r5, %r6}, %d2;";
    for (name, operation) in
        [("add", u128::wrapping_add as fn(u128, u128) -> u128), ("sub", u128::wrapping_sub)]
    {
        let chain = format!(
            "{halves} {name}.cc.u32 %r3, %r3, %r5; {name}c.cc.u32 %r4, %r4, %r6; {name}c.u32 %r0, 0, 0"
        );
        wide(&format!("{chain}; mov.b64 %d0, {{%r3, %r4}}"), |a, b| {
            operation(a.into(), b.into()) as u64
        });
        wide(&format!("{chain}; cvt.s64.s32 %d0, %r0"), |a, b| {
            (operation(a.into(), b.into()) >> 64) as u64
        });
    }
    wide("mad.lo.cc.u64 %d3, %d1, %d2, %d1; madc.hi.u64 %d0, %d1, %d2, 0", |a, b| {
        ((product(a, b) + u128::from(a)) >> 64) as u64
    });
    let guarded = "setp.lt.u32 %p0, %r1, 64; add.cc.u32 %r3, %r1, %r2; @%p0 add.cc.u32 %r3, %r2, -1; addc.u32 %r0, 0, 0";
    narrow(guarded, |a, b| pick(a < 64, u32::MAX, a).overflowing_add(b).1.into());
    narrow("mad.lo.cc.u32 %r3, %r1, %r2, %r2; madc.hi.u32 %r0, %r1, %r2, 0", |a, b| {
        ((product(a.into(), b.into()) + u128::from(b)) >> 32) as u32
    });
});

scenario!(products_and_quotients, {
    wide("mul.lo.s64 %d0, %d1, %d2", u64::wrapping_mul);
    wide("mul.hi.u64 %d0, %d1, %d2", |a, b| (product(a, b) >> 64) as u64);
    wide("mul.hi.s64 %d0, %d1, %d2", |a, b| {
        ((i128::from(a as i64) * i128::from(b as i64)) >> 64) as u64
    });
    wide("mad.wide.u32 %d0, %r1, %r2, %d2", |a, b| {
        (u64::from(a as u32) * u64::from(b as u32)).wrapping_add(b)
    });
    wide("mul.wide.s32 %d0, %r1, %r2", |a, b| (i64::from(a as i32) * i64::from(b as i32)) as u64);
    narrow("mad.lo.s32 %r0, %r1, %r2, 5", |a, b| a.wrapping_mul(b).wrapping_add(5));
    narrow("mul.hi.s32 %r0, %r1, %r2", |a, b| {
        ((i64::from(a as i32) * i64::from(b as i32)) >> 32) as u32
    });
    wide("or.b64 %d2, %d2, 1; div.u64 %d0, %d1, %d2", |a, b| a / (b | 1));
    narrow("or.b32 %r2, %r2, 1; rem.u32 %r0, %r1, %r2", |a, b| a % (b | 1));
    narrow("div.s32 %r0, %r1, -7", |a, _| (a as i32 / -7) as u32);
    narrow("rem.s32 %r0, %r1, 7", |a, _| (a as i32 % 7) as u32);
});

scenario!(shifts_and_bits, {
    wide("shl.b64 %d0, %d1, %r2", |a, b| a.unbounded_shl(b as u32));
    wide("shr.u64 %d0, %d1, %r2", |a, b| a.unbounded_shr(b as u32));
    narrow("shl.b32 %r0, %r1, %r2", u32::unbounded_shl);
    narrow("shr.s32 %r0, %r1, %r2", |a, b| (a as i32).unbounded_shr(b) as u32);
    narrow("shf.l.wrap.b32 %r0, %r1, %r1, %r2", u32::rotate_left);
    narrow("shf.r.clamp.b32 %r0, %r1, 5, %r2", |a, b| {
        ((5 << 32 | u64::from(a)) >> b.min(32)) as u32
    });
    narrow("not.b32 %r0, %r1; xor.b32 %r0, %r0, %r2", |a, b| !a ^ b);
    narrow("brev.b32 %r0, %r1", |a, _| a.reverse_bits());
    narrow("clz.b32 %r0, %r1", |a, _| a.leading_zeros());
    narrow("popc.b32 %r0, %r1", |a, _| a.count_ones());
    narrow("bfe.u32 %r0, %r1, 28, 3", |a, _| a >> 28 & 7);
    narrow("bfe.s32 %r0, %r1, 4, 4", |a, _| i32::from(a as i8 >> 4) as u32);
    narrow("bfi.b32 %r0, %r1, %r2, 8, 4", |a, b| b & !0xF00 | (a & 15) << 8);
    narrow("prmt.b32 %r0, %r1, %r2, 0x8740U", |a, b| {
        u32::from_le_bytes([a as u8, b as u8, (b >> 24) as u8, (a as i8 >> 7) as u8])
    });
});

scenario!(comparisons_and_conversions, {
    use std::cmp::Ordering;
    let relations = [
        Ordering::is_eq,
        Ordering::is_ne,
        Ordering::is_lt,
        Ordering::is_le,
        Ordering::is_gt,
        Ordering::is_ge,
    ];
    for (name, holds) in ["eq", "ne", "lt", "le", "gt", "ge"].into_iter().zip(relations) {
        wide(&format!("setp.{name}.u64 %p0, %d1, %d2; selp.b64 %d0, 3, %d2, %p0"), |a, b| {
            pick(holds(a.cmp(&b)), 3, b)
        });
        narrow(
            &format!("setp.{name}.s32 %p0, %r1, %r2; not.pred %p1, %p0; selp.b32 %r0, 0, -1, %p1"),
            |a, b| pick(holds((a as i32).cmp(&(b as i32))), u32::MAX, 0),
        );
    }
    wide("min.u64 %d0, %d1, %d2", u64::min);
    narrow("max.u32 %r0, %r1, %r2", u32::max);
    narrow("min.s32 %r0, %r1, %r2", |a, b| (a as i32).min(b as i32) as u32);
    narrow("cvt.u16.u32 %h0, %r1; cvt.s32.s8 %r0, %h0", |a, _| a as i8 as u32);
    narrow("cvt.u32.u16 %r0, %r1", |a, _| a & 0xFFFF);
    wide("ld.global.s32 %d0, [%d3]", |a, _| a as i32 as u64);
    wide("ld.global.u8 %d0, [%d3+9]", |_, b| b >> 8 & 255);
    narrow(
        "{ .reg .b32 %r1; mov.b64 {_, %r1}, 0x500000000; mov.b32 %r0, %r1; } add.u32 %r0, %r0, %r1",
        |a, _| a.wrapping_add(5),
    );
});

scenario!(divergent_loop, {
    let collatz = "add.u32 %r1, %t, 1; mov.u64 %d0, 0; bra.uni test;
        odd: mad.lo.u32 %r1, %r1, 3, 1; bra next;
        step: and.b32 %r2, %r1, 1; setp.eq.u32 %p1, %r2, 0; @!%p1 bra odd; shr.u32 %r1, %r1, 1;
        next: add.u64 %d0, %d0, 1;
        test: setp.ne.u32 %p0, %r1, 1; @%p0 bra step;
        bar.sync 0; st.global.u64 [%mine], %d0;";
    let next = |&n: &u64| (n != 1).then(|| if n % 2 == 0 { n / 2 } else { 3 * n + 1 });
    let words = Probe { block: [100, 1, 1], ..Probe::new(collatz) }.run();
    assert_words(&words, |thread| std::iter::successors(Some(thread + 1), next).count() as u64 - 1);
});

scenario!(lanes_in_two_allocations, {
    let (odd, even) = (upload(&[5; 128]), ramp(128));
    let body = "and.b32 %r1, %t, 1; setp.eq.u32 %p0, %r1, 1; selp.b64 %d0, %mine, %other, %p0;
        ld.u64 %d0, [%d0]; st.u64 [%mine], %d0;";
    Probe::new(body).launch(0, [odd, even]);
    assert_words(&download(odd, 128), |thread| pick(thread % 2 == 1, 5, thread));
});

scenario!(shuffles, {
    let shuffle = |form: &str| {
        Probe::new(&format!(
            "shfl.sync.{form}, -1; cvt.u64.u32 %d0, %r1; st.global.u64 [%mine], %d0;"
        ))
        .run()
    };
    assert_words(&shuffle("bfly.b32 %r1, %t, 5, 31"), |thread| thread ^ 5);
    assert_words(&shuffle("idx.b32 %r1, %t, 3, 0x181F"), |thread| thread & !7 | 3);
    assert_words(&shuffle("down.b32 %r1|%p0, %t, 2, 31"), |thread| {
        pick(thread % 32 < 30, thread + 2, thread)
    });
    assert_words(&shuffle("up.b32 %r1, %t, 1, 0"), |thread| thread - u64::from(thread % 32 != 0));
});
