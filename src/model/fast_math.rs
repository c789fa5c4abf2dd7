//! Logarithms and powers that the compiler can run several at a time. They are good to about one
//! part in ten thousand, which is far finer than any model's own error.

/// For positive, normal `x`.
#[inline]
pub fn log2(x: f32) -> f32 {
    let exponent = (x.to_bits() >> 23) as i32 - 127;
    let m = f32::from_bits(x.to_bits() & 0x007f_ffff | 0x3f80_0000) - 1.0;
    exponent as f32 + m * (1.438_072_5 + m * (-0.674_766_7 + m * (0.317_000_7 + m * -0.080_306_5)))
}

/// For `x` between -126 and 126.
#[inline]
pub fn exp2(x: f32) -> f32 {
    // Adding this pushes the fraction out of a float, and leaves the nearest whole number in its low bits.
    const ROUNDER: f32 = 12_582_912.0;
    let rounded = x + ROUNDER;
    let f = x - (rounded - ROUNDER);
    let power = f32::from_bits(rounded.to_bits().wrapping_add(127) << 23);
    power * (1.0 + f * (0.693_121 + f * (0.240_223_5 + f * (0.055_921_976 + f * 0.009_666_368))))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn both_stay_close_to_the_real_thing() {
        for step in -4000..4000 {
            let x = step as f32 / 97.0;
            assert!((exp2(x) / x.exp2() - 1.0).abs() < 1e-4, "{x}");
            assert!((log2(x.exp2()) - x).abs() < 2e-4, "{x}");
        }
    }
}
