//! What the caller knows about the request that a proof answers.

use alloc::{format, string::String, vec::Vec};

use crate::{
    Error,
    format::{
        interface::{InputMode, Port},
        key::Key,
        proof::{Public, Statement},
    },
};

/// The request that a proof must answer. Without inputs, it may be about any.
#[derive(Clone, Debug, Default)]
pub struct Expected {
    pub(crate) context: Vec<u8>,
    inputs: Vec<(String, Vec<f64>)>,
}

/// The caller's inputs, in the key's order.
pub(crate) struct Inputs<'a>(Vec<(&'a Port, &'a [f64])>);

impl Expected {
    /// Any input, and the empty context.
    pub fn new() -> Self {
        Self::default()
    }

    /// The text, such as a request's nonce, that the prover was asked to bind the proof to.
    pub fn context(self, context: &[u8]) -> Self {
        Self { context: context.into(), ..self }
    }

    /// The numbers sent for one input, flat and row-major. Give all of a model's inputs or none.
    pub fn input(mut self, name: &str, values: &[f64]) -> Self {
        self.inputs.push((name.into(), values.into()));
        self
    }

    /// Refuses inputs that cannot be compared, so that none is silently ignored.
    pub(crate) fn inputs<'a>(&'a self, key: &'a Key) -> Result<Inputs<'a>, Error> {
        let mistake = |message: String| Err(Error::InvalidArgument(message));
        if self.inputs.is_empty() {
            return Ok(Inputs(Vec::new()));
        }
        let public = key.interface.as_ref().filter(|interface| interface.mode == InputMode::Public);
        let Some(interface) = public else {
            return mistake("this key's proofs carry no inputs to compare; leave them out".into());
        };
        let mut inputs = Vec::new();
        for port in &interface.inputs {
            let name = &port.name;
            let Some((_, values)) = self.inputs.iter().find(|(given, _)| given == name) else {
                return mistake(format!("the model's input \"{name}\" is missing"));
            };
            if values.len() != port.size() {
                let (size, given) = (port.size(), values.len());
                return mistake(format!("input \"{name}\" takes {size} numbers, not {given}"));
            }
            if let Some(index) = values.iter().position(|value| !value.is_finite()) {
                return mistake(format!("element {index} of input \"{name}\" is not finite"));
            }
            inputs.push((port, &values[..]));
        }
        if self.inputs.len() != inputs.len() {
            let (count, given) = (inputs.len(), self.inputs.len());
            return mistake(format!("{given} inputs were given, but the model has {count}"));
        }
        Ok(Inputs(inputs))
    }
}

impl Inputs<'_> {
    /// Compares them, after quantisation, with those that the proof carries.
    pub(crate) fn compare(&self, statement: &Statement) -> Result<(), Error> {
        let mut proved = match &statement.public {
            Public::Integers(values) => values.iter(),
            Public::Elements(_) => [].iter(),
        };
        for (port, values) in &self.0 {
            let differs = |&value: &f64| proved.next() != Some(&port.quantize(value));
            if let Some(index) = values.iter().position(differs) {
                return Err(Error::InputMismatch { name: port.name.clone(), index });
            }
        }
        Ok(())
    }
}
