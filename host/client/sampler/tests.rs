//! Statistical tests. The seeds are fixed, and each bound is five deviations of its statistic.

use super::*;

const SAMPLES: usize = 1 << 18;

/// Pearson's test of the values' bins against their chances.
fn fits(bins: impl IntoIterator<Item = usize>, chances: &[f64]) -> bool {
    let mut counts = vec![0.0; chances.len()];
    bins.into_iter().for_each(|bin| counts[bin] += 1.0);
    let total: f64 = counts.iter().sum();
    let terms = counts.iter().zip(chances).map(|(c, p)| (c - p * total).powi(2) / (p * total));
    let freedom = chances.len() as f64 - 1.0;
    terms.sum::<f64>() < freedom + 5.0 * (2.0 * freedom).sqrt()
}

/// The chances of −reach..=reach, with the tails in the outer bins.
fn gaussian_chances(sigma: f64, reach: i64) -> Vec<f64> {
    let mut chances = vec![0.0; 2 * reach as usize + 1];
    for k in -20 * reach..=20 * reach {
        let density = (-0.5 * (k as f64 / sigma).powi(2)).exp();
        chances[(k.clamp(-reach, reach) + reach) as usize] +=
            density / (sigma * std::f64::consts::TAU.sqrt());
    }
    chances
}

#[test]
fn ternary_neighbours_are_uniform_and_independent() {
    let values = ternary(&mut Random::from_number(1), SAMPLES);
    let pairs = values.chunks(2).map(|pair| (3 * pair[0] + pair[1] + 4) as usize);
    assert!(fits(pairs, &[1.0 / 9.0; 9]));
}

#[test]
fn gaussian_fits_its_own_deviation_and_no_other() {
    for sigma in [SIGMA, 8.0, 40.0] {
        let values = Gaussian::new(sigma).unwrap().sample(&mut Random::from_number(2), SAMPLES);
        let reach = (3.8 * sigma) as i64;
        let bins = || values.iter().map(|x| (x.clamp(&-reach, &reach) + reach) as usize);
        assert!(fits(bins(), &gaussian_chances(sigma, reach)), "{sigma}");
        assert!(!fits(bins(), &gaussian_chances(1.04 * sigma, reach)), "{sigma}");
        let correlation: i64 = values.windows(2).map(|pair| pair[0] * pair[1]).sum();
        assert!((correlation as f64).abs() < 5.0 * sigma * sigma * (SAMPLES as f64).sqrt());
    }
}

#[test]
fn gaussian_table_reaches_past_eight_deviations() {
    let tails = Gaussian::new(SIGMA).unwrap().tails;
    assert!(tails[(8.0 * SIGMA) as usize] > 0);
    assert_eq!(tails.last(), Some(&0));
    assert!([0.5, 2000.0, f64::NAN].iter().all(|&sigma| Gaussian::new(sigma).is_err()));
}

#[test]
fn sparse_has_exact_weight_and_favours_no_place() {
    let mut random = Random::from_number(3);
    let mut bins = Vec::new();
    for _ in 0..2000 {
        let values = sparse(&mut random, 256, 32);
        for (half, sign) in [1, -1].into_iter().enumerate() {
            let before = bins.len();
            bins.extend((0..256).filter(|&i| values[i] == sign).map(|i| 256 * half + i));
            assert_eq!(bins.len() - before, 16);
        }
    }
    assert!(fits(bins, &[1.0 / 512.0; 512]));
    assert!(sparse(&mut random, 16, 192).iter().all(|x| x.abs() == 1));
}

#[test]
fn uniform_residues_are_even_in_their_high_and_low_bits() {
    for q in [(1 << 59) + 1, (1 << 60) - 1, (3 << 58) + 1, 786_433] {
        let mut values = vec![0; SAMPLES];
        Random::from_number(4).uniform(&crate::math::Modulus::new(q), &mut values);
        let high = values.iter().map(|&x| (u128::from(x) * 64 / u128::from(q)) as usize);
        assert!(fits(high, &[1.0 / 64.0; 64]), "{q}");
        assert!(fits(values.iter().map(|&x| x as usize % 64), &[1.0 / 64.0; 64]), "{q}");
    }
}

#[test]
fn normal_values_are_standard_and_continuous() {
    let values = normal(&mut Random::from_number(5), 1 << 15).unwrap();
    let bins = values.iter().map(|x| ((x * 10.0).round().clamp(-30.0, 30.0) + 30.0) as usize);
    assert!(fits(bins, &gaussian_chances(10.0, 30)));
    let fine = values.iter().map(|x| (x.abs() * 40f64.exp2()) as usize % 16);
    assert!(fits(fine, &[1.0 / 16.0; 16]));
}

#[test]
fn streams_and_forks_differ() {
    let mut random = Random::from_number(6);
    let mut words = vec![random.stream(0).word(), random.stream(1).word()];
    words.extend([random.word(), random.fork().word(), random.fork().word()]);
    assert_eq!(words.iter().collect::<std::collections::BTreeSet<_>>().len(), 5);
}
