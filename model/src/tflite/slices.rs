//! TFLite's padding, slices and splits.

use super::Operation;
use super::operators::Rewritten;
use super::writer::{Writer, text};
use crate::error::ensure;

pub(super) fn pad(writer: &mut Writer<'_>, own: &Operation<'_>, mode: &str) -> Rewritten {
    let pairs = writer.indices(own.input(1)?)?;
    let sides = pairs.iter().step_by(2).chain(pairs.iter().skip(1).step_by(2));
    let (value, pads) = (own.read(writer, 0)?, writer.integers(&Vec::from_iter(sides.copied())));
    let fill = own.input(2).ok().map(|fill| writer.read(fill)).transpose()?;
    let inputs: Vec<&str> = [&value, &pads].into_iter().chain(&fill).map(String::as_str).collect();
    Ok(writer.node("Pad", &inputs, &[text("mode", mode)]))
}

/// Takes the starts, the ends, the axes and the steps.
pub(super) fn slice(writer: &mut Writer<'_>, value: &str, lists: [&[i64]; 4]) -> String {
    let [starts, ends, axes, steps] = lists.map(|list| writer.integers(list));
    writer.node("Slice", &[value, &starts, &ends, &axes, &steps], &[])
}

pub(super) fn strided_slice(writer: &mut Writer<'_>, own: &Operation<'_>) -> Rewritten {
    let [starts, ends, steps] = [1, 2, 3].map(|at| writer.indices(own.input(at)?));
    let (starts, ends, steps) = (starts?, ends?, steps?);
    let masks =
        (0..5).map(|field| own.options.scalar::<u32>(field)).collect::<Result<Vec<_>, _>>()?;
    ensure!(
        starts.len() < 32
            && ends.len() == starts.len()
            && steps.len() == starts.len()
            && !own.options.flag(5)?,
        "it needs a start, an end and a stride for each axis"
    );
    let added = (masks[3] & !masks[2]).count_ones() as i64;
    let skipped = own.shape(writer, 0)?.len() as i64 + added + 1 - starts.len() as i64;
    let (mut lists, mut new, mut dropped, mut axis) =
        ([const { Vec::new() }; 4], Vec::new(), Vec::new(), 0);
    for at in 0..starts.len() {
        let has = |mask: usize| masks[mask] >> at & 1 == 1;
        let (first, last) = if steps[at] > 0 { (0, i64::MAX) } else { (-1, i64::MIN) };
        let start = if has(0) { first } else { starts[at] };
        let range = match () {
            () if has(2) => {
                axis += skipped;
                continue;
            }
            () if has(3) => {
                new.push(axis);
                [0, 1, axis, 1]
            }
            () if has(4) => {
                dropped.push(axis);
                [start, if start == -1 { i64::MAX } else { start.saturating_add(1) }, axis, 1]
            }
            () => [start, if has(1) { last } else { ends[at] }, axis, steps[at]],
        };
        lists.iter_mut().zip(range).for_each(|(list, item)| list.push(item));
        axis += 1;
    }
    let reshaped = |writer: &mut Writer<'_>, operator: &str, value: String, axes: &[i64]| {
        if axes.is_empty() {
            return value;
        }
        let axes = writer.integers(axes);
        writer.node(operator, &[&value, &axes], &[])
    };
    let value = own.read(writer, 0).map(|value| reshaped(writer, "Unsqueeze", value, &new))?;
    let value = slice(writer, &value, lists.each_ref().map(Vec::as_slice));
    Ok(reshaped(writer, "Squeeze", value, &dropped))
}

pub(super) fn split(
    writer: &mut Writer<'_>,
    own: &Operation<'_>,
    name: &str,
) -> Result<Vec<String>, String> {
    let (at, axis) = match name {
        "SPLIT" => (1, own.index(writer, 0)?),
        "SPLIT_V" => (0, own.index(writer, 2)?),
        _ => (0, own.options.scalar::<i32>(1)?.into()),
    };
    let (value, rank) = (own.read(writer, at)?, own.shape(writer, at)?.len() as i64);
    let along = usize::try_from(if axis < 0 { axis + rank } else { axis }).unwrap_or(usize::MAX);
    let is_fixed = writer.tensors[own.input(at)?].signature.get(along).is_some_and(|&own| own > 0);
    ensure!(is_fixed, "it must split a dimension of fixed length");
    let mut end = 0;
    let part = |&output: &usize| {
        let length = writer.tensors[output].shape.get(along).copied().filter(|_| name != "UNPACK");
        let start = end;
        end += length.unwrap_or(1);
        let part = slice(writer, &value, [&[start], &[end], &[axis], &[1]]);
        if name != "UNPACK" {
            return part;
        }
        let axes = writer.integers(&[axis]);
        writer.node("Squeeze", &[&part, &axes], &[])
    };
    Ok(own.outputs.iter().map(part).collect())
}

/// The block and the margins before and after each spatial dimension, which with them is how
/// TensorFlow writes a dilated convolution.
fn blocks(writer: &Writer<'_>, own: &Operation<'_>) -> Result<[Vec<i64>; 3], String> {
    let (block, margins) = (writer.indices(own.input(1)?)?, writer.indices(own.input(2)?)?);
    ensure!(
        own.shape(writer, 0)?.len() == block.len() + 2
            && writer.tensors[own.outputs[0]].shape.len() == block.len() + 2
            && margins.len() == 2 * block.len()
            && block.iter().chain(&margins).all(|own| (0..1 << 16).contains(own)),
        "its block does not fit its input"
    );
    let [before, after] =
        [0, 1].map(|side| margins.iter().copied().skip(side).step_by(2).collect());
    Ok([block, before, after])
}

fn shuffle(writer: &mut Writer<'_>, value: &str, [via, order, to]: [&[i64]; 3]) -> String {
    let (via, to) = (writer.integers(via), writer.integers(to));
    let split = writer.node("Reshape", &[value, &via], &[]);
    let moved = writer.transpose(&split, order);
    writer.node("Reshape", &[&moved, &to], &[])
}

pub(super) fn space_to_batch(writer: &mut Writer<'_>, own: &Operation<'_>) -> Rewritten {
    let [block, before, after] = blocks(writer, own)?;
    let (rank, result) = (block.len() as i64, &writer.tensors[own.outputs[0]].shape[1..]);
    let pads = writer.integers(&[&[0], &before[..], &[0, 0], &after, &[0]].concat());
    let padded = own.read(writer, 0).map(|value| writer.node("Pad", &[&value, &pads], &[]))?;
    let pairs = result.iter().zip(&block).flat_map(|(&length, &side)| [length, side]);
    let via: Vec<i64> = [-1].into_iter().chain(pairs).chain([result[block.len()]]).collect();
    let order = (1..=rank).map(|at| 2 * at).chain([0]).chain((0..=rank).map(|at| 2 * at + 1));
    Ok(shuffle(writer, &padded, [&via, &Vec::from_iter(order), &[&[-1], result].concat()]))
}

pub(super) fn batch_to_space(writer: &mut Writer<'_>, own: &Operation<'_>) -> Rewritten {
    let [block, before, after] = blocks(writer, own)?;
    let (rank, input) = (block.len() as i64, &own.shape(writer, 0)?[1..]);
    let lengths: Vec<i64> = input.iter().zip(&block).map(|(length, side)| length * side).collect();
    let order = [rank]
        .into_iter()
        .chain((0..rank).flat_map(|at| [rank + 1 + at, at]))
        .chain([2 * rank + 1]);
    let (via, to) = (
        [&block[..], &[-1], input].concat(),
        [&[-1], &lengths[..], &input[block.len()..]].concat(),
    );
    let whole = own
        .read(writer, 0)
        .map(|value| shuffle(writer, &value, [&via, &Vec::from_iter(order), &to]))?;
    let ends: Vec<i64> = lengths.iter().zip(after).map(|(length, crop)| length - crop).collect();
    Ok(slice(writer, &whole, [&before, &ends, &Vec::from_iter(1..=rank), &vec![1; block.len()]]))
}
