//! Runs a loop with the vectors and the fused multiply-add of this processor, which a portable build
//! may not assume. Results keep their bits.
#![allow(unsafe_code)]

/// Proof that the processor has AVX2 and FMA.
#[derive(Clone, Copy, Debug, PartialEq)]
#[cfg_attr(not(target_arch = "x86_64"), allow(dead_code))]
pub struct Vectors {
    has_avx512: bool,
}

impl Vectors {
    /// Those that this processor has, the widest first.
    #[inline]
    pub fn available() -> impl Iterator<Item = Vectors> {
        #[cfg(target_arch = "x86_64")]
        let (has_avx2, has_avx512) = (
            is_x86_feature_detected!("avx2") && is_x86_feature_detected!("fma"),
            is_x86_feature_detected!("avx512f"),
        );
        #[cfg(not(target_arch = "x86_64"))]
        let (has_avx2, has_avx512) = (false, false);
        let kinds =
            [true, false].into_iter().filter(move |&wide| has_avx2 && (has_avx512 || !wide));
        kinds.map(|has_avx512| Vectors { has_avx512 })
    }

    /// Does `work` with these vectors, as far as it is inlined.
    #[inline(always)]
    pub fn run<R>(self, work: impl FnOnce() -> R) -> R {
        #[cfg(target_arch = "x86_64")]
        {
            #[target_feature(enable = "avx512f")]
            fn with_avx512<R>(work: impl FnOnce() -> R) -> R {
                work()
            }
            #[target_feature(enable = "avx2,fma")]
            fn with_avx2<R>(work: impl FnOnce() -> R) -> R {
                work()
            }
            // SAFETY: only `available` makes a `Vectors`, and only of what it has detected.
            unsafe { if self.has_avx512 { with_avx512(work) } else { with_avx2(work) } }
        }
        #[cfg(not(target_arch = "x86_64"))]
        work()
    }
}

/// Does `work` with the best that there is.
#[inline(always)]
pub fn vectorized<R>(work: impl FnOnce() -> R) -> R {
    match Vectors::available().next() {
        Some(vectors) => vectors.run(work),
        None => work(),
    }
}
