//! One pass over a file's nodes, which builds the graph or lists all that is unsupported.

use std::collections::{HashMap, HashSet};

use tract_onnx::pb::{NodeProto, ValueInfoProto};

use super::constants::{Operand, Tract, is_folded};
use super::node::{Binding, Node};
use super::{File, declared, is_standard, operators, shapes};
use crate::architecture::validate::MAX_NODES;
use crate::architecture::{Head, Output};
use crate::error::ensure;
use crate::graph::{Builder, Graph};
use crate::shape::size;
use crate::{Error, Layer, Result, Summary, TensorSpec, UnsupportedNode};

const NO_OPERATOR: &str = "this operator is not supported; see docs/models.md for those that are";

struct Translator<'a> {
    file: &'a File,
    tract: Tract<'a>,
    builder: Builder,
    summary: Summary,
    /// `None` where an unsupported node hides even the shape.
    bindings: HashMap<&'a str, Option<Binding>>,
    /// How often each tensor's values are read.
    readers: HashMap<&'a str, usize>,
    /// The tensors that are bound to the scores before a Softmax, and that Softmax.
    heads: HashMap<&'a str, (&'a NodeProto, Option<Head>)>,
    /// The constants that the summary has counted.
    counted: HashSet<&'a str>,
}

impl File {
    /// The graph is there unless the summary lists something unsupported.
    pub fn translate(&self) -> Result<(Summary, Option<Graph>)> {
        if self.graph.node.len() > MAX_NODES {
            return Err(Error::InvalidModel(format!("it has more than {MAX_NODES} nodes")));
        }
        let mut translator = Translator::new(self)?;
        for input in &self.graph.input {
            translator.input(input)?;
        }
        for node in &self.graph.node {
            translator.node(node)?;
        }
        let mut outputs = Vec::new();
        for output in &self.graph.output {
            outputs.extend(translator.output(output)?);
        }
        let Translator { builder, mut summary, .. } = translator;
        if summary.inputs.is_empty() || summary.outputs.is_empty() {
            return Err(Error::InvalidModel("it needs at least one input and one output".into()));
        }
        summary.multiply_adds = builder.multiply_adds();
        let graph = summary.unsupported.is_empty().then(|| builder.finish(outputs));
        Ok((summary, graph))
    }
}

impl<'a> Translator<'a> {
    fn new(file: &'a File) -> Result<Self> {
        let tract = Tract::new(file);
        let mut bindings = HashMap::new();
        for tensor in &file.graph.initializer {
            let loaded = tract.load(tensor).map_err(|cause| {
                Error::InvalidModel(format!("cannot load the tensor {:?}: {cause}", tensor.name))
            })?;
            bindings.insert(tensor.name.as_str(), Some(Binding::Constant(loaded)));
        }
        let nodes = file.graph.node.iter().filter(|node| node.op_type != "Shape");
        let outputs = file.graph.output.iter().map(|output| &output.name);
        let mut readers = HashMap::new();
        for name in nodes.flat_map(|node| &node.input).chain(outputs) {
            *readers.entry(name.as_str()).or_default() += 1;
        }
        let (builder, summary, heads, counted) = Default::default();
        Ok(Self { file, tract, builder, summary, bindings, readers, heads, counted })
    }

    fn input(&mut self, info: &'a ValueInfoProto) -> Result<()> {
        // Older files list their weights among the inputs.
        if let Some(Some(Binding::Constant(_))) = self.bindings.get(info.name.as_str()) {
            return Ok(());
        }
        let declared = declared(info);
        let value = match &declared {
            None => Err("it has no shape; export the model with one".to_owned()),
            Some((_, shape)) if shape.contains(&0) => {
                Err("only its first dimension may be free; export it with fixed sizes".to_owned())
            }
            Some((_, shape)) => self.builder.input(&info.name, shape),
        };
        let (kind, shape) = declared.unwrap_or_default();
        match &value {
            Err(reason) => self.refuse(&info.name, "Input", reason),
            Ok(_) if operators::is_float(kind) => {}
            Ok(_) => self.refuse(&info.name, "Input", "only float inputs are supported"),
        }
        self.summary.inputs.push(TensorSpec { name: info.name.clone(), shape });
        self.bind(&info.name, value.ok().map(Binding::Computed))
    }

    fn node(&mut self, proto: &'a NodeProto) -> Result<()> {
        let mut node = Node { proto, operands: Vec::new(), opset: self.file.opset };
        let mut is_known = true;
        for name in &proto.input {
            let operand = if name.is_empty() { None } else { self.lookup(name)?.cloned() };
            is_known &= name.is_empty() || operand.is_some();
            node.operands.push(operand);
        }
        self.builder.label(label(proto));
        let results = match self.result(&node, is_known) {
            Ok(result) => Vec::from_iter(result),
            Err(reason) => {
                self.refuse(label(proto), &proto.op_type, &reason);
                if is_known { self.stand_ins(&node) } else { Vec::new() }
            }
        };
        if !matches!(results.first(), Some(Binding::Constant(_))) {
            self.follow_heads(&node, results.first());
            self.describe(&node, results.first());
        }
        let mut results = results.into_iter();
        let mut names = proto.output.iter().filter(|name| !name.is_empty());
        names.try_for_each(|name| self.bind(name, results.next()))
    }

    /// A node's first output. Where its operands are hidden, only its form can be checked.
    fn result(&mut self, node: &Node<'_>, is_known: bool) -> Result<Option<Binding>, String> {
        let NodeProto { op_type, domain, attribute, output, .. } = node.proto;
        ensure!(is_standard(domain), "operators of the domain {domain:?} are not supported");
        let (mut constants, mut is_computed) = (Vec::new(), false);
        for operand in node.operands.iter().flatten() {
            match operand {
                Binding::Constant(tensor) => constants.push(tensor.clone()),
                Binding::Computed(_) => is_computed = true,
            }
        }
        if op_type == "Shape" {
            return is_known.then(|| shapes::shape(node).map(Binding::Constant)).transpose();
        }
        if is_known && !is_computed && is_folded(op_type) {
            return Ok(Some(Binding::Constant(self.tract.fold(node.proto, &constants)?)));
        }
        let operator = operators::find(op_type).ok_or(NO_OPERATOR)?;
        for name in attribute.iter().map(|attribute| attribute.name.as_str()) {
            ensure!(operator.attributes.contains(&name), "its attribute {name:?} is not supported");
        }
        let is_read = |name: &String| !name.is_empty() && self.readers.contains_key(name.as_str());
        ensure!(!output.iter().skip(1).any(is_read), "only its first output is supported");
        if !is_known {
            return Ok(None);
        }
        ensure!(is_computed, "it computes on constants alone; export with constant folding");
        if operators::is_head(op_type) {
            operators::head(node)?;
        }
        (operator.translate)(&mut self.builder, node).map(|value| Some(Binding::Computed(value)))
    }

    /// Tensors shaped like an unsupported node's outputs, so that later nodes are checked too.
    fn stand_ins(&mut self, node: &Node<'_>) -> Vec<Binding> {
        let operands = node.operands.iter().flatten().map(|operand| match operand {
            Binding::Constant(tensor) => Operand::Constant(tensor.clone()),
            Binding::Computed(value) => Operand::Shape(value.shape().to_vec()),
        });
        let shapes = self.tract.shapes(node.proto, operands.collect()).unwrap_or_default();
        let values = shapes.iter().map_while(|shape| self.builder.input("", shape).ok());
        values.map(Binding::Computed).collect()
    }

    /// Notes a Softmax, carries one through a reshape, and refuses one that anything else reads.
    fn follow_heads(&mut self, node: &Node<'a>, result: Option<&Binding>) {
        let NodeProto { op_type, input, output, .. } = node.proto;
        if op_type == "Shape" {
            return;
        }
        for (at, name) in input.iter().enumerate() {
            let Some(&(softmax, head)) = self.heads.get(name.as_str()) else { continue };
            let moved = match (head, &node.operands[at], result) {
                _ if at > 0 || !operators::is_transparent(op_type) => None,
                (Some(head), Some(from), Some(to)) => {
                    reshaped(head, from.shape(), to.shape()).map(Some)
                }
                _ => Some(None),
            };
            if let Some(head) = moved {
                self.heads.insert(&output[0], (softmax, head));
            } else {
                let reason = "it is supported only as the last step of an output";
                self.refuse(label(softmax), &softmax.op_type, reason);
            }
        }
        if operators::is_head(op_type) {
            self.heads.insert(&output[0], (node.proto, operators::head(node).ok()));
        }
    }

    fn describe(&mut self, node: &Node<'a>, result: Option<&Binding>) {
        let mut parameters = 0;
        for (name, operand) in node.proto.input.iter().zip(&node.operands) {
            if let Some(Binding::Constant(tensor)) = operand
                && tensor.datum_type().is_float()
            {
                parameters += tensor.len();
                if self.counted.insert(name) {
                    self.summary.parameters += tensor.len();
                }
            }
        }
        self.summary.layers.push(Layer {
            name: label(node.proto).to_owned(),
            operator: node.proto.op_type.clone(),
            shape: result.map(|result| result.shape().to_vec()).unwrap_or_default(),
            parameters,
        });
    }

    fn output(&mut self, info: &ValueInfoProto) -> Result<Option<Output>> {
        let name = info.name.clone();
        let binding = self.lookup(&name)?.cloned();
        let shape = match &binding {
            Some(binding) => binding.shape().to_vec(),
            None => declared(info).unwrap_or_default().1,
        };
        self.summary.outputs.push(TensorSpec { name: name.clone(), shape });
        let node = match binding {
            None => return Ok(None),
            Some(Binding::Computed(value)) => value.node().ok(),
            Some(Binding::Constant(_)) => None,
        };
        if node.is_none() {
            self.refuse(&name, "Output", "it is a constant, which every proof would publish");
        }
        let head = self.heads.get(name.as_str()).and_then(|&(_, head)| head);
        Ok(node.map(|node| Output { name, node, head }))
    }

    fn lookup(&self, name: &str) -> Result<Option<&Binding>> {
        self.bindings.get(name).map(Option::as_ref).ok_or_else(|| {
            Error::InvalidModel(format!("the tensor {name:?} is read before any node gives it"))
        })
    }

    fn bind(&mut self, name: &'a str, mut binding: Option<Binding>) -> Result<()> {
        if let Some(Binding::Computed(value)) = &mut binding
            && self.readers.get(name).is_some_and(|&readers| readers > 1)
        {
            value.share();
        }
        match self.bindings.insert(name, binding) {
            None => Ok(()),
            Some(_) => Err(Error::InvalidModel(format!("two tensors are named {name:?}"))),
        }
    }

    fn refuse(&mut self, node: &str, operator: &str, reason: &str) {
        let (node, operator, reason) = (node.to_owned(), operator.to_owned(), reason.to_owned());
        let entry = UnsupportedNode { node, operator, reason };
        // A Softmax is refused by each of its readers.
        if !operators::is_head(&entry.operator) || !self.summary.unsupported.contains(&entry) {
            self.summary.unsupported.push(entry);
        }
    }
}

fn label(node: &NodeProto) -> &str {
    [&node.name].into_iter().chain(&node.output).find(|name| !name.is_empty()).map_or("", |n| n)
}

/// The same normalisation after a reshape, if whole dimensions still make it up.
fn reshaped(head: Head, from: &[usize], to: &[usize]) -> Option<Head> {
    let [outer, through] = head.axes.map(|axis| size(&from[..axis]));
    let first = (0..to.len()).find(|&axis| size(&to[..axis]) == outer)?;
    let end = (first + 1..=to.len()).find(|&axis| size(&to[..axis]) == through)?;
    let first = (first..end).rfind(|&axis| size(&to[..axis]) == outer)?;
    Some(Head { axes: [first, end], ..head })
}
