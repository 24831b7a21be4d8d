//! TFLite's convolutions, pools, dense layers and resizing, which all have channels last.

use tract_onnx::pb::AttributeProto;

use super::Operation;
use super::operators::Rewritten;
use super::writer::{Writer, int, ints, text};
use crate::error::ensure;

impl Operation<'_> {
    /// The padding and the strides, which start the options of every sliding window.
    fn window(&self) -> Result<Vec<AttributeProto>, String> {
        let padding = if self.options.flag(0)? { "VALID" } else { "SAME_UPPER" };
        Ok(vec![text("auto_pad", padding), self.pair("strides", 1, 0)?])
    }

    /// Two options that give the width and then the height.
    fn pair(&self, name: &str, field: usize, default: i32) -> Result<AttributeProto, String> {
        let [width, height] = [field, field + 1].map(|at| self.options.scalar_or(at, default));
        Ok(ints(name, &[height?.into(), width?.into()]))
    }

    fn image(&self, writer: &mut Writer<'_>, at: usize) -> Rewritten {
        self.read(writer, at).map(|image| writer.planar(&image))
    }

    /// Applies the activation that this option names.
    pub(super) fn activated(
        &self,
        writer: &mut Writer<'_>,
        value: String,
        field: usize,
    ) -> Rewritten {
        Ok(match self.options.scalar::<u8>(field)? {
            0 => value,
            1 => writer.node("Relu", &[&value], &[]),
            2 => clip(writer, &value, -1.0, 1.0),
            3 => clip(writer, &value, 0.0, 6.0),
            4 => writer.node("Tanh", &[&value], &[]),
            other => return Err(format!("its fused activation {other} is not supported")),
        })
    }

    /// A node on these inputs and, if it is there, the bias.
    fn biased(
        &self,
        writer: &mut Writer<'_>,
        operator: &str,
        [input, kernel]: [&str; 2],
        bias: usize,
        attributes: &[AttributeProto],
    ) -> Rewritten {
        let bias = self.input(bias).ok().map(|bias| writer.read(bias)).transpose()?;
        let inputs: Vec<&str> = [input, kernel].into_iter().chain(bias.as_deref()).collect();
        Ok(writer.node(operator, &inputs, attributes))
    }
}

pub(super) fn clip(writer: &mut Writer<'_>, value: &str, low: f32, high: f32) -> String {
    let (low, high) = (writer.real(low), writer.real(high));
    writer.node("Clip", &[value, &low, &high], &[])
}

pub(super) fn convolution(
    writer: &mut Writer<'_>,
    own: &Operation<'_>,
    depthwise: bool,
) -> Rewritten {
    let (&[_, _, _, channels], &[_, _, _, depth @ 1..=i64::MAX]) =
        (own.shape(writer, 0)?, own.shape(writer, 1)?)
    else {
        return Err("it needs an image and a kernel of four dimensions".to_owned());
    };
    let (order, groups) =
        if depthwise { ([3, 0, 1, 2], channels) } else { ([0, 3, 1, 2], channels / depth) };
    let (image, kernel) = (own.image(writer, 0)?, own.read(writer, 1)?);
    let kernel = writer.transpose(&kernel, &order);
    let activation = 3 + usize::from(depthwise);
    let mut attributes = own.window()?;
    attributes.extend([int("group", groups), own.pair("dilations", activation + 1, 1)?]);
    let result = own.biased(writer, "Conv", [&image, &kernel], 2, &attributes)?;
    own.activated(writer, result, activation).map(|result| writer.interleaved(&result))
}

pub(super) fn transposed_convolution(writer: &mut Writer<'_>, own: &Operation<'_>) -> Rewritten {
    let (&[_, height, width, _], &[_, rows, columns, _]) =
        (own.shape(writer, 2)?, own.shape(writer, 1)?)
    else {
        return Err("it needs an image and a kernel of four dimensions".to_owned());
    };
    let wanted = &writer.tensors[own.outputs[0]].shape;
    ensure!(wanted.len() == 4, "its output is not an image");
    let strides = own.pair("strides", 1, 0)?;
    let (mut pads, mut extra) = ([0; 4], [0; 2]);
    for (at, (length, taps)) in [(height, rows), (width, columns)].into_iter().enumerate() {
        let surplus = (length - 1) * strides.ints[at] + taps - wanted[1 + at];
        (pads[at], pads[2 + at]) = (surplus.max(0) / 2, (surplus.max(0) + 1) / 2);
        extra[at] = (-surplus).max(0);
    }
    let (image, kernel) = (own.image(writer, 2)?, own.read(writer, 1)?);
    let kernel = writer.transpose(&kernel, &[3, 0, 1, 2]);
    let attributes = [strides, ints("pads", &pads), ints("output_padding", &extra)];
    let result = own.biased(writer, "ConvTranspose", [&image, &kernel], 3, &attributes)?;
    own.activated(writer, result, 3).map(|result| writer.interleaved(&result))
}

pub(super) fn pool(writer: &mut Writer<'_>, own: &Operation<'_>, operator: &str) -> Rewritten {
    let mut attributes = own.window()?;
    attributes.push(own.pair("kernel_shape", 3, 0)?);
    let result = own.image(writer, 0).map(|image| writer.node(operator, &[&image], &attributes))?;
    own.activated(writer, result, 5).map(|result| writer.interleaved(&result))
}

pub(super) fn dense(writer: &mut Writer<'_>, own: &Operation<'_>) -> Rewritten {
    let &[_, features] = own.shape(writer, 1)? else {
        return Err("its kernel is no matrix".into());
    };
    ensure!(!own.options.flag(1)?, "its weights are shuffled for one processor");
    let (mut input, kernel) = (own.read(writer, 0)?, own.read(writer, 1)?);
    if !own.options.flag(2)? {
        let rows = writer.integers(&[-1, features]);
        input = writer.node("Reshape", &[&input, &rows], &[]);
    }
    let kernel = writer.transpose(&kernel, &[1, 0]);
    let mut result = writer.node("MatMul", &[&input, &kernel], &[]);
    if own.input(2).is_ok() {
        result = own.read(writer, 2).map(|bias| writer.node("Add", &[&result, &bias], &[]))?;
    }
    own.activated(writer, result, 0)
}

pub(super) fn resize(writer: &mut Writer<'_>, own: &Operation<'_>, linear: bool) -> Rewritten {
    let first = if linear { 2 } else { 0 };
    let (coordinates, rounding) = match (own.options.flag(first)?, own.options.flag(first + 1)?) {
        (true, _) => ("align_corners", "round_prefer_ceil"),
        (_, true) => ("half_pixel", "round_prefer_ceil"),
        _ => ("asymmetric", "floor"),
    };
    let attributes = [
        text("mode", if linear { "linear" } else { "nearest" }),
        text("coordinate_transformation_mode", coordinates),
        text("nearest_mode", rounding),
        ints("axes", &[2, 3]),
    ];
    let (image, sizes) = (own.image(writer, 0)?, own.indices(writer, 1)?);
    let result = writer.node("Resize", &[&image, "", "", &sizes], &attributes);
    Ok(writer.interleaved(&result))
}

/// `DEPTH_TO_SPACE` or `SPACE_TO_DEPTH`.
pub(super) fn blocks(writer: &mut Writer<'_>, own: &Operation<'_>, operator: &str) -> Rewritten {
    let (image, side) = (own.image(writer, 0)?, int("blocksize", own.options.scalar::<i32>(0)?));
    let result = writer.node(operator, &[&image], &[side]);
    Ok(writer.interleaved(&result))
}
