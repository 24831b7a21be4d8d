//! Tests that need no valid proof. Those that do are in the prover.

use alloc::{string::ToString, vec, vec::Vec};

use halo2curves::bn256::Fr;

use crate::{
    Commitment, Error, Id, Trust, Verifier,
    argument::{load_program, reduce},
    internal::*,
};

type Edit = fn(&mut Key);

/// A key with every kind of argument. Its points are not on any curve.
fn key(kzg: bool) -> Key {
    let tau = kzg.then_some(TauG2([1; 128]));
    let query = |column, rotation| Query { column, rotation };
    let port =
        |name: &str, size| Port { name: name.into(), shape: vec![size], exponent: -3, head: None };
    let chunks = vec![Chunk { length: 3, point: [4; 32] }, Chunk { length: 2, point: [5; 32] }];
    Key {
        circuit: Circuit {
            k: 4,
            degree: 4,
            blinding_rows: 5,
            advice_phases: vec![0, 1, 0],
            challenge_phases: vec![1, 0, 0, 0, 1],
            instance_lengths: vec![1, 2],
            fixed: vec![[1; 32]],
            fixed_queries: vec![query(0, 0)],
            advice_queries: vec![query(0, 0), query(1, 0), query(2, 0), query(1, 15)],
            instance_queries: vec![query(0, 0), query(1, 1)],
            steps: vec![Step::Advice(0), Step::Advice(1), Step::Fixed(0), Step::Constant([2; 32])],
            gates: vec![3],
            lookups: vec![Lookup(vec![(0, 2)])],
            permutation: vec![(0, [2; 32]), (1, [3; 32]), (2, [6; 32])],
        },
        commitments: vec![Commitment(CommitmentData {
            srs: tau.map(|tau| tau.fingerprint()),
            subject: Id([0; 32]),
            chunks,
        })],
        interface: Some(Interface {
            inputs: vec![port("x", 2)],
            input_bits: vec![8],
            outputs: vec![port("y", 3)],
            mode: InputMode::Committed(vec![2]),
        }),
        recipe: vec![1],
        tau,
    }
}

/// Each challenge with the number of bytes after it, then the one that weights the equations.
fn challenges(key: &Key, proof: &[u8], context: &[u8]) -> Result<Vec<(usize, Fr)>, Error> {
    let id = Key::id_of(&key.to_bytes());
    let proof = [&proof[..10], &id.0, &proof[42..]].concat();
    let (statement, reader) = Statement::read(&proof, key, id)?;
    let mut reduced = reduce::<Fr>(key, &load_program(key)?, (&statement, reader), context)?;
    reduced.drawn.push((0, reduced.transcript.challenge()));
    Ok(reduced.drawn)
}

#[test]
fn every_challenge_depends_on_the_statement_and_on_every_earlier_message() {
    for kzg in [false, true] {
        let key = key(kzg);
        let public = Public::Integers(vec![1, -2, 3]);
        let mut proof =
            Statement { model_id: Id([0; 32]), public, input_points: vec![[8; 32]] }.to_bytes();
        let honest = (0..200).find_map(|_| {
            proof.extend([9; 32]);
            challenges(&key, &proof, b"").ok()
        });
        let honest = honest.unwrap();
        // Four in the circuit and five in the PIOP, then the openings' and the weight.
        assert_eq!(honest.len(), 9 + if kzg { 3 } else { 4 + (2 + 4) + (2 + 2) } + 1);
        let compare = |changed: Vec<(usize, Fr)>, bytes_after: usize| {
            for ((unread, before), (_, after)) in honest.iter().zip(changed) {
                assert_eq!(*before != after, *unread <= bytes_after, "{bytes_after} from the end");
            }
        };

        for at in 42..proof.len() {
            let mut changed = proof.clone();
            changed[at] ^= 2;
            compare(challenges(&key, &changed, b"").unwrap(), proof.len() - at - 1);
        }
        compare(challenges(&key, &proof, b"\0").unwrap(), usize::MAX);
        let edits: [Edit; 5] = [
            |key| key.commitments[0].0.chunks[1].point[0] ^= 1,
            |key| key.commitments[0].0.chunks.swap(0, 1),
            |key| key.circuit.instance_lengths.reverse(),
            |key| key.circuit.fixed[0][0] ^= 1,
            |key| key.recipe.push(0),
        ];
        for edit in edits {
            let mut changed = key.clone();
            edit(&mut changed);
            compare(challenges(&changed, &proof, b"").unwrap(), usize::MAX);
        }
    }
}

#[test]
fn a_key_that_is_absurd_or_unsound_is_refused_while_it_is_read() {
    assert_eq!(Key::from_bytes(&key(false).to_bytes()), Ok(key(false)));
    let edits: [(Edit, &str); 14] = [
        (|key| key.circuit.k = 19, "k is 19, over the limit of 18"),
        (|key| key.circuit.k = 2, "too few rows"),
        (|key| key.circuit.degree = 1 << 30, "degree is"),
        (|key| key.circuit.degree = 2, "degree is below 3"),
        (|key| key.commitments[0].0.chunks[0].length = 1 << 30, "a chunk's length is"),
        (|key| key.commitments.clear(), "no commitment"),
        (|key| key.circuit.instance_lengths[0] = 11, "instance column's length"),
        (
            |key| key.circuit.advice_queries.push(Query { column: 1, rotation: 15 }),
            "twice at one point",
        ),
        (
            |key| key.circuit.advice_queries.push(Query { column: 1, rotation: 16 }),
            "row 16, of only 16",
        ),
        (|key| key.circuit.challenge_phases.truncate(4), "no link"),
        (|key| key.circuit.steps.push(Step::Sum(4, 0)), "step 4, of only 4"),
        (|key| key.circuit.advice_phases[0] = 2, "phase 2"),
        (|key| key.interface.as_mut().unwrap().outputs[0].shape = vec![1 << 20; 9], "too large"),
        (|key| key.interface.as_mut().unwrap().outputs[0].shape = vec![4], "do not match"),
    ];
    for (edit, cause) in edits {
        let mut key = key(false);
        edit(&mut key);
        let error = Verifier::new(&key.to_bytes(), &Trust::new()).unwrap_err();
        assert!(
            error.code() == "MALFORMED_KEY" && error.to_string().contains(cause),
            "{cause}: {error}"
        );
    }

    let mut many = key(false);
    many.circuit.k = 18;
    many.circuit.instance_lengths = vec![1 << 17, 0];
    many.circuit.instance_queries =
        (0..200).map(|rotation| Query { column: 0, rotation }).collect();
    assert!(
        Key::from_bytes(&many.to_bytes())
            .unwrap_err()
            .to_string()
            .contains("too many public values")
    );
}
