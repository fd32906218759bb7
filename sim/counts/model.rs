//! The time that the counts imply, from the hardware table of the FIDESlib paper.

use crate::MIB;
use crate::survey::Survey;

pub struct Gpu {
    pub name: &'static str,
    /// 32-bit operations a second, where a multiply-add is two.
    integer_rate: f64,
    /// Bytes a second.
    bandwidth: f64,
    pub l2_bytes: f64,
}

pub const RTX_4090: Gpu =
    Gpu { name: "RTX 4090", integer_rate: 41.29e12, bandwidth: 1e12, l2_bytes: 72.0 * MIB };
const V100: Gpu =
    Gpu { name: "V100", integer_rate: 14.13e12, bandwidth: 897e9, l2_bytes: 6.0 * MIB };
/// The PCIe card with 80 GB: 6,912 integer lanes at 1.41 GHz. It is not in the paper's table.
pub const A100: Gpu =
    Gpu { name: "A100", integer_rate: 19.5e12, bandwidth: 1935e9, l2_bytes: 40.0 * MIB };
pub const GPUS: [Gpu; 2] = [RTX_4090, V100];

impl Gpu {
    fn seconds(&self, survey: &Survey, memory_bytes: f64) -> f64 {
        f64::max(survey.total.integer_ops / self.integer_rate, memory_bytes / self.bandwidth)
    }

    /// Seconds with a perfect cache: only what cannot be in L2 already, for the whole operation or for each of
    /// its launches, crosses the memory bus.
    pub fn bound(&self, survey: &Survey) -> f64 {
        let excess = |bytes: &f64| (bytes - self.l2_bytes).max(0.0);
        self.seconds(
            survey,
            excess(&survey.distinct_bytes).max(survey.launch_bytes.iter().map(excess).sum()),
        )
    }

    /// Seconds if every sector of data crosses the memory bus. Twiddles are taken to stay in cache.
    pub fn uncached(&self, survey: &Survey) -> f64 {
        self.seconds(survey, survey.total.data_bytes + survey.copy_bytes)
    }
}
