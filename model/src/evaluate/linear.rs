//! The rounded sum of products.

use zeroize::Zeroizing;

use super::{Geometry, Range, Tensor};
use crate::architecture::{Convolution, Linear, Node, Scaled};
use crate::shape::power_of_two;
use crate::{Architecture, Result};

pub(super) fn evaluate(
    architecture: &Architecture,
    node: &Node,
    linear: &Linear,
    tensors: &[Tensor],
) -> Result<Vec<i64>> {
    let bits = architecture.precision;
    let range = if linear.relu { Range::magnitude(bits) } else { Range::signed(bits) };
    let overflow = |sum: f64| range.overflow(node, sum * power_of_two(-(linear.shift as i32)));
    let add = |sum: &mut i128, value: i128, multiplier: i64| -> Result<()> {
        let total = value.checked_mul(multiplier.into()).and_then(|term| term.checked_add(*sum));
        *sum = total.ok_or_else(|| overflow(*sum as f64 + value as f64 * multiplier as f64))?;
        Ok(())
    };

    // Starting from a half turns the final floor into rounding.
    let mut sums = vec![(1i128 << linear.shift) >> 1; node.size()];
    if let Some(convolution) = &linear.convolution {
        let products = convolve(architecture, node, convolution, tensors).map_err(overflow)?;
        for (sum, product) in sums.iter_mut().zip(products) {
            add(sum, product, convolution.kernel.multiplier)?;
        }
        if let Some(bias) = convolution.bias {
            let channels = sums.chunks_mut(node.shape[2..].iter().product());
            for (channel, &value) in channels.zip(tensors[bias.input].iter().cycle()) {
                channel.iter_mut().try_for_each(|sum| add(sum, value.into(), bias.multiplier))?;
            }
        }
    }
    for addend in &linear.addends {
        for layer in tensors[addend.input].chunks(node.size()) {
            for (sum, &value) in sums.iter_mut().zip(layer) {
                add(sum, value.into(), addend.multiplier)?;
            }
        }
    }

    let floor = if linear.relu { 0 } else { i64::MIN };
    let mut results = Vec::with_capacity(sums.len());
    for sum in sums {
        results.push(range.check(node, sum >> linear.shift)?.max(floor));
    }
    Ok(results)
}

pub(super) fn sum(node: &Node, addends: &[Scaled], tensors: &[Tensor]) -> Result<Vec<i64>> {
    let mut sums = vec![0i128; node.size()];
    for addend in addends {
        for layer in tensors[addend.input].chunks(node.size()) {
            for (sum, &value) in sums.iter_mut().zip(layer) {
                let total = sum.checked_add(i128::from(value) * i128::from(addend.multiplier));
                *sum = total.ok_or_else(|| Range::WIDEST.overflow(node, *sum as f64))?;
            }
        }
    }
    sums.into_iter().map(|sum| Range::WIDEST.check(node, sum)).collect()
}

/// The exact convolution, or a bound on it if that is too large to compute.
fn convolve(
    architecture: &Architecture,
    node: &Node,
    convolution: &Convolution,
    tensors: &[Tensor],
) -> Result<Vec<i128>, f64> {
    let geometry = Geometry {
        input: &architecture.nodes[convolution.input].shape,
        kernel: &architecture.nodes[convolution.kernel.input].shape,
        output: &node.shape,
        axes: &convolution.axes,
    };
    let operands = [&tensors[convolution.input], &tensors[convolution.kernel.input]];
    let [input_peak, kernel_peak] = operands
        .map(|tensor| tensor.iter().map(|value| value.unsigned_abs()).max().unwrap_or(0) as f64);
    let bound = input_peak * kernel_peak * geometry.terms() as f64;
    if bound < power_of_two(52) {
        // Every partial sum is an integer that an f64 holds exactly, and floats vectorise.
        let [input, kernel] = operands.map(|tensor| converted(tensor, |value| value as f64));
        Ok(geometry.convolve(&input, &kernel).into_iter().map(|sum| (sum as i64).into()).collect())
    } else if bound < power_of_two(126) {
        let [input, kernel] = operands.map(|tensor| converted(tensor, i128::from));
        Ok(geometry.convolve(&input, &kernel))
    } else {
        Err(bound)
    }
}

fn converted<T: zeroize::Zeroize>(tensor: &[i64], convert: impl Fn(i64) -> T) -> Zeroizing<Vec<T>> {
    Zeroizing::new(tensor.iter().copied().map(convert).collect())
}
