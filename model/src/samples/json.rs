//! JSON inputs, read straight into flat arrays.

use std::fmt;

use serde::de::{self, DeserializeSeed, Deserializer, MapAccess, SeqAccess, Visitor};

use super::{Array, MAX_BYTES, narrow_float, narrow_integer, text};
use crate::architecture::MAX_RANK;
use crate::error::ensure;

const MAX_INPUTS: usize = 1024;

pub(super) fn parse(bytes: &[u8]) -> Result<Vec<Array>, String> {
    ensure!(bytes.len() <= MAX_BYTES, "it is larger than {} MiB", MAX_BYTES >> 20);
    let text = text::decode(bytes).ok_or("it is neither .npy nor JSON in UTF-8 or UTF-16")?;
    let mut json = serde_json::Deserializer::from_str(&text);
    let mut reader = Reader::default();
    let arrays = match text.trim_start().chars().next() {
        Some('{') => json.deserialize_map(Named(&mut reader)),
        Some('[') => (&mut reader).deserialize(&mut json).map(|()| vec![reader.finish()]),
        Some(_) => return Err("expected .npy, a JSON array or {\"name\": array}".to_owned()),
        None => return Err("it is empty".to_owned()),
    };
    arrays.and_then(|arrays| json.end().map(|()| arrays)).map_err(|error| {
        let name = reader.name.as_ref().map(|name| format!("in {name:?}, ")).unwrap_or_default();
        let place = match &reader.path[..] {
            [] => name,
            path => format!("{name}at {path:?}, "),
        };
        if is_non_finite(&text, &error) {
            format!("{place}found NaN or infinity, but every value must be finite")
        } else if error.is_data() {
            format!("{place}{error}")
        } else {
            format!("{place}the JSON is malformed: {error}")
        }
    })
}

/// Whether parsing stopped at one of the words that Python writes for such values.
fn is_non_finite(text: &str, error: &serde_json::Error) -> bool {
    let line = text.split('\n').nth(error.line().saturating_sub(1));
    line.and_then(|line| line.get(error.column().saturating_sub(1)..))
        .is_some_and(|rest| rest.starts_with("NaN") || rest.starts_with("Infinity"))
}

/// An array in the reading. After an error, `name` and `path` say where it was.
#[derive(Default)]
struct Reader {
    name: Option<String>,
    path: Vec<usize>,
    /// The length of the first array at each depth, once it has ended.
    lengths: Vec<Option<usize>>,
    values: Vec<f32>,
}

impl Reader {
    fn finish(&mut self) -> Array {
        let Self { name, lengths, values, .. } = std::mem::take(self);
        Array { name, shape: lengths.into_iter().flatten().collect(), values }
    }

    fn push<E: de::Error>(&mut self, value: Result<f32, String>) -> Result<(), E> {
        if self.path.len() != self.lengths.len() {
            return Err(E::custom("found a number among arrays"));
        }
        self.values.push(value.map_err(E::custom)?);
        Ok(())
    }
}

impl<'de> DeserializeSeed<'de> for &mut Reader {
    type Value = ();

    fn deserialize<D: Deserializer<'de>>(self, deserializer: D) -> Result<(), D::Error> {
        deserializer.deserialize_any(self)
    }
}

impl<'de> Visitor<'de> for &mut Reader {
    type Value = ();

    fn expecting(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("a finite number or an array of them")
    }

    fn visit_f64<E: de::Error>(self, value: f64) -> Result<(), E> {
        self.push(narrow_float(value))
    }

    fn visit_i64<E: de::Error>(self, value: i64) -> Result<(), E> {
        self.push(narrow_integer(value.into()))
    }

    fn visit_u64<E: de::Error>(self, value: u64) -> Result<(), E> {
        self.push(narrow_integer(value.into()))
    }

    fn visit_str<E: de::Error>(self, _: &str) -> Result<(), E> {
        Err(E::custom("found a string; write numbers without quotes"))
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<(), A::Error> {
        let depth = self.path.len();
        if depth == MAX_RANK {
            return Err(de::Error::custom(format!("arrays nest more than {MAX_RANK} deep")));
        }
        if depth == self.lengths.len() {
            if !self.values.is_empty() {
                return Err(de::Error::custom("found an array among numbers"));
            }
            self.lengths.push(None);
        }
        self.path.push(0);
        while items.next_element_seed(&mut *self)?.is_some() {
            self.path[depth] += 1;
        }
        let length = self.path.remove(depth);
        match *self.lengths[depth].get_or_insert(length) {
            expected if expected == length => Ok(()),
            expected => Err(de::Error::custom(format!(
                "an array has length {length}, but those before it have length {expected}"
            ))),
        }
    }
}

/// `{"name": array, …}`.
struct Named<'a>(&'a mut Reader);

impl<'de> Visitor<'de> for Named<'_> {
    type Value = Vec<Array>;

    fn expecting(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("an array for each input's name")
    }

    fn visit_map<A: MapAccess<'de>>(self, mut entries: A) -> Result<Vec<Array>, A::Error> {
        let mut arrays: Vec<Array> = Vec::new();
        while let Some(name) = entries.next_key::<String>()? {
            if arrays.iter().any(|array| array.name.as_ref() == Some(&name)) {
                return Err(de::Error::custom(format!("{name:?} is given twice")));
            }
            if arrays.len() == MAX_INPUTS {
                return Err(de::Error::custom(format!("there are over {MAX_INPUTS} inputs")));
            }
            self.0.name = Some(name);
            entries.next_value_seed(&mut *self.0)?;
            arrays.push(self.0.finish());
        }
        Ok(arrays)
    }
}
