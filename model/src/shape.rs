//! Arithmetic on shapes and scales.

/// The number of elements, or `usize::MAX` if that is more.
pub(crate) fn size(shape: &[usize]) -> usize {
    shape.iter().fold(1, |size, &length| size.saturating_mul(length))
}

/// The coordinates of a flat, row-major position.
pub(crate) fn coordinates(mut position: usize, shape: &[usize]) -> Vec<usize> {
    let mut coordinates = vec![0; shape.len()];
    for (coordinate, &length) in coordinates.iter_mut().zip(shape).rev() {
        *coordinate = position % length;
        position /= length;
    }
    coordinates
}

/// Exactly `2^exponent` on every machine, which `powi` does not promise.
pub(crate) fn power_of_two(exponent: i32) -> f64 {
    f64::from_bits(((exponent.clamp(-1022, 1023) + 1023) as u64) << 52)
}
