//! Operations on one element at a time that hold only within a range.

use super::Range;
use crate::Result;
use crate::architecture::{MAX_VALUE, Node, Table};

pub(super) fn table(node: &Node, table: &Table, input: &Node, values: &[i64]) -> Result<Vec<i64>> {
    Range { low: table.low, high: table.high }.check_all(input, values)?;
    if values.len() as i64 > table.high - table.low {
        let entries = table.entries(input.exponent, node.exponent);
        return Ok(values.iter().map(|value| entries[(value - table.low) as usize]).collect());
    }
    Ok(values
        .iter()
        .map(|&value| table.entry(value, input.exponent, node.exponent) as i64)
        .collect())
}

pub(super) fn divide(
    node: &Node,
    numerators: &[i64],
    divisor: &Node,
    divisors: &[i64],
    bits: u32,
) -> Result<Vec<i64>> {
    let positive = Range { low: 1, high: 1 << (3 * bits - 1) };
    let quotient = |(&n, &d): (&i64, &i64)| {
        let d = i128::from(positive.check(divisor, d.into())?);
        Range::signed(2 * bits).check(node, (2 * i128::from(n) + d).div_euclid(2 * d))
    };
    numerators.iter().zip(divisors).map(quotient).collect()
}

pub(super) fn roots(input: &Node, values: &[i64], bits: u32) -> Result<Vec<i64>> {
    let range = Range { low: 0, high: ((1i128 << (4 * bits)) - 1).min(MAX_VALUE.into()) as i64 };
    values.iter().map(|&value| Ok(range.check(input, value.into())?.isqrt())).collect()
}

pub(super) fn one_hot(node: &Node, input: &Node, indices: &[i64]) -> Result<Vec<i64>> {
    let depth = node.size() / indices.len();
    let range = Range { low: 0, high: depth as i64 - 1 };
    let mut rows = vec![0; node.size()];
    for (row, &index) in rows.chunks_mut(depth).zip(indices) {
        row[range.check(input, index.into())? as usize] = 1;
    }
    Ok(rows)
}
