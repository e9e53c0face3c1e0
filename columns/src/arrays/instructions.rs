//! Runs a loop with the widest vector instructions that this processor has.

/// `work` is compiled once for each set of instructions, so it must be a closure marked `#[inline(always)]`, and
/// so must whatever it calls.
#[inline(always)]
pub fn vectorized<T>(work: impl FnOnce() -> T) -> T {
    #[cfg(target_arch = "x86_64")]
    {
        #[target_feature(enable = "avx512f,avx512bw,avx512dq,avx512vl,bmi1,bmi2,popcnt")]
        fn with_avx512<T>(work: impl FnOnce() -> T) -> T {
            work()
        }
        #[target_feature(enable = "avx2,bmi1,bmi2,popcnt")]
        fn with_avx2<T>(work: impl FnOnce() -> T) -> T {
            work()
        }
        match *x86::WIDEST {
            // SAFETY: the processor has these instructions.
            x86::Widest::Avx512 => return unsafe { with_avx512(work) },
            // SAFETY: likewise.
            x86::Widest::Avx2 => return unsafe { with_avx2(work) },
            x86::Widest::Baseline => {}
        }
    }
    work()
}

/// Evaluates an expression with [`vectorized`].
#[macro_export]
macro_rules! in_vectors {
    ($work:expr) => {
        $crate::arrays::vectorized(
            #[inline(always)]
            || $work,
        )
    };
}

#[cfg(target_arch = "x86_64")]
mod x86 {
    use std::arch::is_x86_feature_detected as has;
    use std::sync::LazyLock;

    #[derive(Clone, Copy)]
    pub enum Widest {
        Baseline,
        Avx2,
        Avx512,
    }

    pub static WIDEST: LazyLock<Widest> = LazyLock::new(|| {
        if !(has!("avx2") && has!("bmi1") && has!("bmi2") && has!("popcnt")) {
            Widest::Baseline
        } else if has!("avx512f") && has!("avx512bw") && has!("avx512dq") && has!("avx512vl") {
            Widest::Avx512
        } else {
            Widest::Avx2
        }
    });
}
