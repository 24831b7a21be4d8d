//! The Artemis verifier: reads a proof's messages in order and reduces them to two equations.

use alloc::{vec, vec::Vec};

use ff::{FromUniformBytes, PrimeField};

use crate::{
    Error, FileKind, Id, Scheme,
    curve::PointBytes,
    format::{bytes::Reader, key::Key, proof::Statement},
    opening::{Base, Equation, Sets, Terms, ipa, kzg, powers},
    piop::{Advice, Program},
    transcript::{Messages, Transcript},
};

/// A proof that is true if both equations hold.
pub struct Reduced<F> {
    /// The PIOP's batched opening. The link's last gate makes it the internal opening too.
    pub circuit: Equation<F>,
    /// The external opening of `c_μ + Σ α^i·c_i` to `ρ` at `β`.
    pub commitment: Equation<F>,
    pub points: Vec<PointBytes>,
    /// The transcript once it has absorbed every message.
    pub transcript: Transcript,
    #[cfg(test)]
    pub drawn: Vec<(usize, F)>,
}

/// A proof read as far as its openings.
struct Evaluated<'a, F> {
    messages: Messages<'a, F>,
    opened: Sets<F>,
    mask: Base,
    link: [F; 3],
}

fn read_piop<'a, F: PrimeField + FromUniformBytes<64>>(
    key: &Key,
    program: &Program<F>,
    (statement, reader): (&Statement, Reader<'a>),
    context: &[u8],
) -> Result<Evaluated<'a, F>, Error> {
    let public = statement.public.scalars();
    let public = public.ok_or_else(|| reader.error("a public value is not below the modulus"))?;
    let transcript = Transcript::new(key, statement, context);
    let mut messages = Messages::new(reader, transcript, statement.input_points.clone());
    let mask = messages.point()?;
    let advice = Advice::read(&key.circuit, &mut messages)?;
    let link = advice.link();
    let committed = advice.read_arguments(&key.circuit, &mut messages)?;
    let opened = committed.read_evaluations(&key.circuit, program, &public, &mut messages)?;
    Ok(Evaluated { messages, opened, mask, link })
}

/// `c_μ + Σ α^i·c_i`, with `i` from 1 over the key's chunks and then the input's.
fn combined_commitment<F: PrimeField>(key: &Key, mask: Base, alpha: F) -> Terms<F> {
    let first_chunk = key.circuit.fixed.len() + key.circuit.permutation.len();
    let own = (first_chunk..).take(key.chunks().count()).map(Base::Key);
    let input = (0..key.input_chunk_lengths().len()).map(Base::Sent);
    powers(alpha).zip([mask].into_iter().chain(own).chain(input)).collect()
}

/// Reads all that follows `statement` in a proof.
pub fn reduce<F: PrimeField + FromUniformBytes<64>>(
    key: &Key,
    program: &Program<F>,
    proof: (&Statement, Reader),
    context: &[u8],
) -> Result<Reduced<F>, Error> {
    let Evaluated { mut messages, opened, mask, link: [alpha, beta, rho] } =
        read_piop(key, program, proof, context)?;
    let combined = combined_commitment(key, mask, alpha);
    let (circuit, commitment) = match key.scheme() {
        Scheme::Kzg => (
            kzg::read_batch(&mut messages, &opened)?,
            kzg::read_single(&mut messages, combined, beta, rho)?,
        ),
        Scheme::Ipa => (
            ipa::read_batch(&mut messages, &opened, key.circuit.k)?,
            ipa::read_single(&mut messages, combined, beta, rho, key.link_k())?,
        ),
    };
    messages.finish()?;
    Ok(Reduced {
        circuit,
        commitment,
        points: messages.points,
        transcript: messages.transcript,
        #[cfg(test)]
        drawn: messages.drawn,
    })
}

pub fn load_program<F: PrimeField>(key: &Key) -> Result<Program<F>, Error> {
    Program::new(&key.circuit).ok_or_else(|| Error::Malformed {
        file: FileKind::Key,
        cause: "a constant is not below the modulus".into(),
    })
}

/// The scalar that SHPLONK gives each commitment, for a proof that so far ends with SHPLONK's two
/// points. The prover folds its blinders with them.
pub fn kzg_opening_terms<F: PrimeField + FromUniformBytes<64>>(
    key: &Key,
    model_id: Id,
    proof: &[u8],
    context: &[u8],
) -> Result<Vec<(F, PointBytes)>, Error> {
    let (statement, reader) = Statement::read(proof, key, model_id)?;
    let Evaluated { mut messages, opened, .. } =
        read_piop(key, &load_program(key)?, (&statement, reader), context)?;
    let equation = kzg::read_shplonk(&mut messages, &opened)?;
    let key_points: Vec<&PointBytes> = key.points().collect();
    let mut terms = vec![];
    for (scalar, base) in equation.left {
        match base {
            Base::Key(index) => terms.push((scalar, *key_points[index])),
            Base::Sent(index) => terms.push((scalar, messages.points[index])),
            Base::One | Base::Blinder | Base::Inner => {}
        }
    }
    Ok(terms)
}
