//! The statement and circuit that follow from an architecture and options, with no weights.
//!
//! A key's recipe is `layout version | k | batch | reveal | preprocessing`.
//! Its interface has the input mode.

use artemis_model::{
    Architecture, Preprocessing,
    architecture::{Node, Op, Output},
};
use artemis_verifier::{
    FileKind, Id, Scheme,
    internal::{Head, InputMode, Interface, Key, Port, Reader, Writer, limits},
};

use super::{CircuitOptions, Inputs, Reveal, memory};
use crate::{
    Error, Result,
    compiler::Draft,
    inference::{Grid, LAYOUT_VERSION, Plan, lower, lowering_bytes},
    opening::even_chunks,
};

const MAX_BATCH: usize = 1 << 16;

/// What ties a commitment to one function: the architecture, which also maps chunks to tensors.
pub fn subject(architecture: &Architecture) -> Id {
    Id::digest("Artemis graph", &architecture.to_json())
}

/// How a key's circuit was built.
#[derive(Clone, Debug)]
pub struct Recipe {
    pub k: u32,
    pub options: CircuitOptions,
    pub preprocessing: Preprocessing,
}

impl Recipe {
    fn to_bytes(&self) -> Vec<u8> {
        let mut writer = Writer::default();
        let label = self.options.reveal == Reveal::Label;
        for number in [LAYOUT_VERSION, self.k as usize, self.options.batch, label.into()] {
            writer.number(number);
        }
        writer.bytes(&self.preprocessing.to_bytes());
        writer.0
    }

    pub fn of(key: &Key) -> Result<Self> {
        let Some(interface) = &key.interface else {
            return Err(Error::Mismatch("the key is for a circuit that is not a model".into()));
        };
        let mut reader = Reader::part(FileKind::Key, &key.recipe);
        let version = reader.number("the layout version", usize::MAX)?;
        if version != LAYOUT_VERSION {
            return Err(Error::Mismatch(format!(
                "the key has circuit layout {version}, which this release cannot build; upgrade it"
            )));
        }
        let k = reader.number("the plan's k", key.scheme().max_k() as usize)? as u32;
        let batch = reader.number("the batch", MAX_BATCH)?;
        let reveal = [Reveal::Scores, Reveal::Label][reader.index("reveal", 2)?];
        let preprocessing = reader.bytes("the preprocessing's length", limits::RECIPE_BYTES)?;
        let preprocessing = Preprocessing::from_bytes(preprocessing)?;
        reader.finish()?;
        let inputs = match interface.mode {
            InputMode::Public => Inputs::Public,
            InputMode::Private => Inputs::Private,
            InputMode::Committed(_) => Inputs::Committed,
        };
        Ok(Self {
            k,
            options: CircuitOptions { batch, inputs, reveal, max_memory: None },
            preprocessing,
        })
    }
}

/// A statement about a model.
#[derive(Clone, Debug)]
pub struct Blueprint {
    /// The graph that is proved: the model's own, or that with a label in place of its outputs.
    pub graph: Architecture,
    options: CircuitOptions,
    preprocessing: Preprocessing,
}

impl Blueprint {
    pub fn new(
        architecture: &Architecture,
        options: CircuitOptions,
        preprocessing: &Preprocessing,
    ) -> Result<Self> {
        let batch = options.batch;
        if !(1..=MAX_BATCH).contains(&batch) {
            return Err(Error::InvalidArgument(format!(
                "the batch must be 1 to {MAX_BATCH}, not {batch}"
            )));
        }
        let graph = match options.reveal {
            Reveal::Scores => architecture.clone(),
            Reveal::Label => with_label(architecture)?,
        };
        let blueprint = Self { graph, options, preprocessing: preprocessing.clone() };
        let Interface { inputs, outputs, .. } = blueprint.interface(options.batch);
        if inputs.iter().chain(&outputs).map(Port::size).fold(0, usize::saturating_add)
            > limits::PUBLIC_VALUES
        {
            return Err(Error::InvalidArgument(
                "a proof has at most 2^24 inputs and outputs; use a smaller batch".into(),
            ));
        }
        Ok(blueprint)
    }

    /// The tensors for `samples` samples, which follow one another along the first dimension.
    pub fn interface(&self, samples: usize) -> Interface {
        let leading = self.graph.inputs().next().and_then(|node| node.shape.first().copied());
        let port = |name: &str, node: &Node, head, batched: bool| {
            let mut shape = node.shape.clone();
            match shape.first_mut() {
                _ if samples == 1 => {}
                Some(first) if batched || *first == 1 => *first *= samples,
                _ => shape.insert(0, samples),
            }
            Port { name: name.into(), shape, exponent: node.exponent, head }
        };
        let output = |output: &Output| {
            let node = &self.graph.nodes[output.node];
            let head = output.head.map(|head| Head {
                log: head.log,
                length: node.shape[head.axes[0]..head.axes[1]].iter().product(),
                stride: node.shape[head.axes[1]..].iter().product(),
            });
            port(&output.name, node, head, node.shape.first().copied() == leading)
        };
        let inputs: Vec<_> =
            self.graph.inputs().map(|node| port(&node.name, node, None, true)).collect();
        let mode = match self.options.inputs {
            Inputs::Public => InputMode::Public,
            Inputs::Private => InputMode::Private,
            Inputs::Committed => {
                InputMode::Committed(even_chunks(inputs.iter().map(Port::size).sum()))
            }
        };
        let input_bits = self.graph.nodes.iter().filter_map(|node| match node.op {
            Op::Input { bits } => Some(bits),
            _ => None,
        });
        Interface {
            inputs,
            input_bits: input_bits.collect(),
            outputs: self.graph.outputs.iter().map(output).collect(),
            mode,
        }
    }

    /// The circuit over weights in these `chunks`, with a draft that only lacks their commitment.
    pub fn build(&self, chunks: &[usize], scheme: Scheme, rows: Rows) -> Result<(Grid, Draft)> {
        let interface = self.interface(self.options.batch);
        let limit = self.options.max_memory.unwrap_or_else(memory::installed);
        let fits = |needed, limit| {
            if needed <= limit { Ok(()) } else { Err(Error::TooLarge { needed, limit }) }
        };
        fits(lowering_bytes(&self.graph, self.options.batch), limit.min(memory::installed()))?;
        let program = lower(&self.graph, chunks, self.options.batch, &interface.mode);
        let plan = match rows {
            Rows::Exactly(k) => Plan::new(&program, k).ok_or_else(|| {
                Error::Mismatch("the key's plan does not fit its architecture".into())
            })?,
            Rows::AtMost(most) => {
                let input_chunks = if let InputMode::Committed(lengths) = &interface.mode {
                    &lengths[..]
                } else {
                    &[]
                };
                // With at least as many rows as a chunk has values, srs.bin serves both.
                let least = Key::link_k_of(chunks.iter().chain(input_chunks).copied());
                Plan::choose(&program, scheme, least..=most, limit)?
            }
        };
        fits(plan.memory_bytes(), limit)?;
        let grid = Grid::new(program, plan);
        let draft = Draft {
            k: plan.k,
            commitments: Vec::new(),
            instance_lengths: grid.instance_lengths(),
            interface: Some(interface),
            recipe: Recipe {
                k: plan.k,
                options: self.options,
                preprocessing: self.preprocessing.clone(),
            }
            .to_bytes(),
        };
        Ok((grid, draft))
    }
}

/// A circuit's `k`: the one that a key records, or the cheapest up to a limit.
#[derive(Clone, Copy)]
pub enum Rows {
    Exactly(u32),
    AtMost(u32),
}

/// Replaces the outputs by the index of the highest score in each row of the one that has scores.
fn with_label(architecture: &Architecture) -> Result<Architecture> {
    let classes = |output: &Output| {
        let shape = &architecture.nodes[output.node].shape;
        let (rows, rest) = if shape.len() > 1 { (shape[0], &shape[1..]) } else { (1, &shape[..]) };
        let classes: usize = rest.iter().product();
        // A Softmax keeps the order of the scores only if it runs over exactly those.
        let keeps_order = output.head.is_none_or(|head| {
            let [start, end] = head.axes;
            (shape[..start].iter().product(), shape[start..end].iter().product()) == (rows, classes)
        });
        (classes > 1 && rest.contains(&classes) && keeps_order).then_some((
            output.node,
            rows,
            classes,
        ))
    };
    let scored: Vec<_> = architecture.outputs.iter().filter_map(classes).collect();
    let [(input, rows, classes)] = scored[..] else {
        return Err(Error::InvalidArgument(format!(
            "a label needs exactly one output of shape [N, classes], and this model has {}; reveal the scores",
            scored.len()
        )));
    };
    let mut graph = architecture.clone();
    let node = |shape, exponent, op| Node { name: "label".into(), shape, exponent, op };
    let view = Op::View { input, offset: 0, strides: vec![classes as isize, 1] };
    let scores = graph.nodes.len();
    graph.nodes.push(node(vec![rows, classes], architecture.nodes[input].exponent, view));
    graph.nodes.push(node(vec![rows], 0, Op::ArgMax(scores)));
    graph.outputs = vec![Output { name: "label".into(), node: scores + 1, head: None }];
    graph.validate()?;
    Ok(graph)
}
