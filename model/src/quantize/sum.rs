//! The shift, multipliers and weights of a sum.
//!
//! Its terms meet in an accumulator whose exponent is the output's less the shift.

use super::lower::{Lowering, rounded};
use crate::architecture::{Convolution, Linear, MAX_VALUE, Op, Scaled};
use crate::error::ensure;
use crate::graph::{self, Kernel, Sum};
use crate::shape::power_of_two;

/// How much finer a bias is than the output. More would be lost in the rounding.
const BIAS_BITS: i32 = 4;

impl Lowering {
    pub(super) fn sum(
        &mut self,
        node: &graph::Node,
        sum: &Sum,
        exponent: i32,
    ) -> Result<Linear, String> {
        let shift = self.shift(sum, exponent);
        let accumulator = exponent - shift;
        let convolution = match &sum.convolution {
            Some(convolution) => {
                Some(self.convolution(node, convolution, exponent, accumulator)?)
            }
            None => None,
        };
        let mut addends = Vec::new();
        for &(addend, coefficient) in &sum.addends {
            let multiplier = multiplier(coefficient, self.exponent(addend) - accumulator)?;
            addends.push(Scaled { input: self.ids[addend], multiplier });
        }
        Ok(Linear { convolution, addends, shift: shift as u32, relu: sum.relu })
    }

    /// The least shift up to `B` that is exact, or else the least from `B` that is close enough.
    fn shift(&self, sum: &Sum, exponent: i32) -> i32 {
        let bits = self.precision as i32;
        // What each tensor's integers must be multiplied by to give the output's.
        let gain = |factor: f64, own: i32| factor.abs() * power_of_two(own - exponent);
        let addends = sum.addends.iter();
        let mut gains: Vec<f64> = addends.map(|&(id, by)| gain(by, self.exponent(id))).collect();
        let mut weight_gain = None;
        if let Some(graph::Convolution { input, kernel, .. }) = &sum.convolution {
            let input = self.exponent(*input);
            match kernel {
                Kernel::Node(kernel) => gains.push(gain(1.0, input + self.exponent(*kernel))),
                Kernel::Weights(kernel) => weight_gain = Some(gain(peak(kernel), input)),
            }
        }

        let within = |shift: i32, tolerance: f64| {
            let mut multipliers = gains.iter().map(|gain| gain * power_of_two(shift));
            multipliers.all(|exact| (exact.round_ties_even() - exact).abs() <= exact * tolerance)
        };
        let fine_weights = |shift: i32| {
            // All shifts past `B` cost the same, so one that is paid for buys full-width weights.
            let wanted = if shift > bits { bits - 1 } else { bits / 2 - 1 };
            weight_gain.is_none_or(|gain| gain == 0.0 || gain >= power_of_two(wanted - shift))
        };
        let exact = (0..=bits).find(|&shift| weight_gain.is_none() && within(shift, 0.0));
        let close = |&shift: &i32| within(shift, power_of_two(3 - bits)) && fine_weights(shift);
        exact.or_else(|| (bits..2 * bits).find(close)).unwrap_or(2 * bits)
    }

    fn convolution(
        &mut self,
        node: &graph::Node,
        convolution: &graph::Convolution,
        exponent: i32,
        accumulator: i32,
    ) -> Result<Convolution, String> {
        let graph::Convolution { input, kernel, kernel_shape, bias, axes } = convolution;
        let unit = accumulator - self.exponent(*input);
        let kernel = match kernel {
            Kernel::Weights(kernel) => {
                self.weight(&format!("{} (kernel)", node.name), kernel_shape, kernel, unit, unit)?
            }
            Kernel::Node(kernel) => {
                let excess = self.exponent(*kernel) - unit;
                ensure!(excess >= 0, "it is too large beside its factors; raise the precision");
                Scaled { input: self.ids[*kernel], multiplier: multiplier(1.0, excess)? }
            }
        };
        let bias = bias.as_ref().map(|bias| {
            let (name, finest) = (format!("{} (bias)", node.name), exponent - BIAS_BITS);
            self.weight(&name, &[bias.len()], bias, finest.max(accumulator), accumulator)
        });
        let (input, axes) = (self.ids[*input], axes.clone());
        Ok(Convolution { input, kernel, bias: bias.transpose()?, axes })
    }

    /// Stores weights at `exponent`, or the first above it at which they fit an `i32`, with the
    /// multiplier that brings them to the exponent `unit`.
    fn weight(
        &mut self,
        name: &str,
        shape: &[usize],
        values: &[f64],
        mut exponent: i32,
        unit: i32,
    ) -> Result<Scaled, String> {
        ensure!(values.iter().all(|value| value.is_finite()), "its weights are too large");
        let peak = peak(values);
        while rounded(peak, exponent) > i32::MAX.into() {
            exponent += 1;
        }
        let multiplier = multiplier(1.0, exponent - unit)?;
        self.weights.extend(values.iter().map(|&value| rounded(value, exponent) as i32));
        Ok(Scaled { input: self.push(name, shape, exponent, Op::Weight), multiplier })
    }
}

/// `coefficient · 2^exponent`, rounded.
fn multiplier(coefficient: f64, exponent: i32) -> Result<i64, String> {
    let multiplier = rounded(coefficient, -exponent);
    ensure!(
        multiplier.abs() <= MAX_VALUE as f64,
        "it is too small beside its terms; calibrate with more varied samples"
    );
    Ok(multiplier as i64)
}

fn peak(values: &[f64]) -> f64 {
    values.iter().fold(0.0, |peak, value| value.abs().max(peak))
}
