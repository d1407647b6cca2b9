//! Elementary functions that give the same bits on every processor. The standard library's call the
//! system's, which pick their code by the CPU, and one differing bit can send a search another way.

macro_rules! functions {
    ($($name:ident => $function:ident($($argument:ident)?),)*) => {
        pub trait Portable {
            $(fn $name(self $(, $argument: f64)?) -> f64;)*
        }

        impl Portable for f64 {
            $(#[inline]
            fn $name(self $(, $argument: f64)?) -> f64 {
                libm::$function(self $(, $argument)?)
            })*
        }
    };
}

functions! {
    portable_sin => sin(),
    portable_cos => cos(),
    portable_tan => tan(),
    portable_asin => asin(),
    portable_acos => acos(),
    portable_atan => atan(),
    portable_atan2 => atan2(x),
    portable_sinh => sinh(),
    portable_cosh => cosh(),
    portable_tanh => tanh(),
    portable_asinh => asinh(),
    portable_exp => exp(),
    portable_ln => log(),
    portable_ln_1p => log1p(),
    portable_log2 => log2(),
    portable_log10 => log10(),
    portable_powf => pow(exponent),
    portable_hypot => hypot(other),
    portable_cbrt => cbrt(),
}
