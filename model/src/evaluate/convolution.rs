//! The convolution loop, for integers and for the reals of calibration.

use std::ops::{Add, Mul};

use crate::architecture::Axis;
use crate::shape::{coordinates, size};

/// The shapes of a valid [`Convolution`](crate::architecture::Convolution).
pub(crate) struct Geometry<'a> {
    pub input: &'a [usize],
    pub kernel: &'a [usize],
    pub output: &'a [usize],
    pub axes: &'a [Axis],
}

/// What the loop needs of a number, whose default is zero.
pub(crate) trait Number:
    Copy + Default + PartialEq + Add<Output = Self> + Mul<Output = Self>
{
}

impl Number for f64 {}
impl Number for i128 {}

impl Geometry<'_> {
    /// The number of products in each output element.
    pub fn terms(&self) -> usize {
        size(&self.kernel[1..self.kernel.len() - 1])
    }

    /// The sums of products. The caller makes sure that they fit a `T`.
    pub fn convolve<T: Number>(&self, input: &[T], kernel: &[T]) -> Vec<T> {
        let (groups, channels) = (self.kernel[0], self.kernel[1]);
        let width = self.output[1] / groups;
        let (area, positions) = (size(&self.input[2..]), size(&self.output[2..]));
        let taps = self.terms() / channels;

        let mut output = vec![T::default(); size(self.output)];
        let mut patch = vec![(T::default(), 0); self.terms()];
        let mut sums = vec![T::default(); width];
        for position in 0..positions {
            let sources = self.sources(position);
            let kernels = kernel.chunks(self.terms() * width).cycle();
            for (group, (input, kernel)) in input.chunks(channels * area).zip(kernels).enumerate() {
                // Half of a ReLU's outputs are zero, so drop those, without a branch.
                let mut length = 0;
                for (channel, input) in input.chunks(area).enumerate() {
                    for &(tap, source) in &sources {
                        patch[length] = (input[source], (channel * taps + tap) * width);
                        length += usize::from(input[source] != T::default());
                    }
                }
                let done = accumulate::<T, 16>(&patch[..length], kernel, &mut sums, 0);
                let done = accumulate::<T, 4>(&patch[..length], kernel, &mut sums, done);
                accumulate::<T, 1>(&patch[..length], kernel, &mut sums, done);
                for (column, &sum) in sums.iter().enumerate() {
                    output[(group * width + column) * positions + position] = sum;
                }
            }
        }
        output
    }

    /// Each tap that misses the padding at this position, and what it reads within a channel.
    fn sources(&self, position: usize) -> Vec<(usize, usize)> {
        let mut sources = vec![(0, 0)];
        let position = coordinates(position, &self.output[2..]);
        for ((axis, &length), at) in self.axes.iter().zip(&self.input[2..]).zip(position) {
            let mut extended = Vec::with_capacity(sources.len() * axis.taps);
            for (outer_tap, row) in sources {
                extended.extend((0..axis.taps).filter_map(|tap| {
                    Some((
                        outer_tap * axis.taps + tap,
                        row * length + axis.source(at, tap, length)?,
                    ))
                }));
            }
            sources = extended;
        }
        sources
    }
}

/// Fills `sums` from `start` in whole blocks that stay in registers, and returns where it stopped.
/// The patch pairs each value with the start of its row in the kernel.
fn accumulate<T: Number, const BLOCK: usize>(
    patch: &[(T, usize)],
    kernel: &[T],
    sums: &mut [T],
    mut start: usize,
) -> usize {
    while start + BLOCK <= sums.len() {
        let mut block = [T::default(); BLOCK];
        for &(value, row) in patch {
            for (sum, &weight) in block.iter_mut().zip(&kernel[row + start..][..BLOCK]) {
                *sum = *sum + value * weight;
            }
        }
        sums[start..][..BLOCK].copy_from_slice(&block);
        start += BLOCK;
    }
    start
}
