//! Provers whose cells differ from the commitment.

use artemis_verifier::{Check, Error as Rejection};
use ff::{Field, PrimeField};
use halo2_proofs::{
    arithmetic::eval_polynomial,
    circuit::{Layouter, SimpleFloorPlanner, Value},
    plonk::{Circuit, ConstraintSystem, Error},
};

use super::{
    Fixture,
    circuits::{K, KINDS, Kind, Sample},
    commit, under_both_schemes,
};
use crate::{
    Opening,
    algebra::horner,
    backend::mock::{Mock, Names, names},
    compiler::{external::Blinded, layout::Row, wrapper::Linked},
    setup::{Kzg, Setup},
};

under_both_schemes!(
    one_changed_value_fails_the_external_opening,
    no_accumulator_can_be_bent_to_the_committed_value,
    a_mask_cannot_swap_the_values,
    commitments_cannot_be_reordered,
);

/// Each of the link's constraints, with the row at which a forger breaks it in `Kind::Phased`.
const SITES: [(&str, usize); 7] = [
    ("the last chunk starts at zero", 11),
    ("the total starts at zero", 11),
    ("a chunk's sum is carried", 5),
    ("the total is carried", 5),
    ("an earlier chunk starts at zero", 6),
    ("a chunk joins the total", 6),
    ("the result is ρ", 0),
];

/// Adds to one accumulator whatever brings `ρ` to the value of the real commitment.
struct Bender<'a, F: PrimeField> {
    linked: Linked<'a, F, Sample<F>>,
    rows: &'a [Row],
    values: &'a [F],
    mask: &'a Blinded<F>,
    committed: Vec<&'a Opening>,
    site: usize,
}

impl<F: PrimeField> Bender<'_, F> {
    /// Each row's accumulators and the result, with `error` added at the site.
    fn accumulate(&self, alpha: F, beta: F, error: F) -> (Vec<[F; 2]>, F) {
        let at = |site: usize, row: usize| {
            if (self.site, SITES[site].1) == (site, row) { error } else { F::ZERO }
        };
        let (mut sum, mut total) = (at(0, 11), at(1, 11));
        let (mut cells, mut values) = (Vec::new(), self.values);
        for (index, row) in self.rows.iter().enumerate().rev() {
            cells.insert(0, [sum, total]);
            let own = values.split_off(values.len() - row.length..).unwrap();
            sum = horner(own.iter().copied(), &beta, sum);
            if row.starts_chunk {
                (sum, total) = (F::ZERO, alpha * (total + sum));
            }
            sum += at(2, index) + at(4, index);
            total += at(3, index) + at(5, index) + at(6, index);
        }
        (cells, total + eval_polynomial(&self.mask.coefficients, beta))
    }
}

impl<'a, F: PrimeField> Circuit<F> for Bender<'a, F> {
    type Config = <Linked<'a, F, Sample<F>> as Circuit<F>>::Config;
    type FloorPlanner = SimpleFloorPlanner;
    type Params = <Linked<'a, F, Sample<F>> as Circuit<F>>::Params;

    fn without_witnesses(&self) -> Self {
        unreachable!()
    }
    fn params(&self) -> Self::Params {
        self.linked.params()
    }
    fn configure_with_params(meta: &mut ConstraintSystem<F>, params: Self::Params) -> Self::Config {
        Linked::<F, Sample<F>>::configure_with_params(meta, params)
    }
    fn configure(_: &mut ConstraintSystem<F>) -> Self::Config {
        unreachable!()
    }

    fn synthesize(
        &self,
        config: Self::Config,
        mut layouter: impl Layouter<F>,
    ) -> Result<(), Error> {
        self.linked.synthesize(config.clone(), layouter.namespace(|| ""))?;
        let [alpha, beta, honest] = self.linked.link.get();
        assert_eq!(self.accumulate(alpha, beta, F::ZERO).1, honest);
        let wanted = eval_polynomial(
            &self.mask.combine(&self.committed, alpha, 3).unwrap().coefficients,
            beta,
        );
        let slope = self.accumulate(alpha, beta, F::ONE).1 - honest;
        let (cells, rho) =
            self.accumulate(alpha, beta, (wanted - honest) * slope.invert().unwrap());
        assert!(rho == wanted && rho != honest);
        self.linked.link.set([alpha, beta, rho]);
        layouter.assign_region(
            || "",
            |mut region| {
                for (row, [sum, total]) in cells.into_iter().enumerate() {
                    region.assign_advice(config.horner.sum, row, Value::known(sum));
                    region.assign_advice(config.horner.total, row, Value::known(total));
                }
                Ok(())
            },
        )
    }
}

fn changed<F: PrimeField>(circuit: &Sample<F>, index: usize) -> Sample<F> {
    let mut other = circuit.clone();
    other.values[index] += F::ONE;
    other
}

fn bender<'a, S: Setup>(
    fixture: &'a Fixture<S>,
    other: &'a Sample<S::Scalar>,
    mask: &'a Blinded<S::Scalar>,
    site: usize,
) -> Bender<'a, S::Scalar> {
    let shape = &fixture.key.shape;
    let linked = Linked::new(other, shape, Some(&mask.coefficients));
    Bender {
        linked,
        rows: &shape.layout.rows,
        values: &other.values,
        mask,
        committed: fixture.openings.iter().collect(),
        site,
    }
}

/// Without any one constraint of the link, its forgery would break nothing, and this would fail.
#[test]
fn every_constraint_of_the_link_alone_stops_a_forgery() {
    let fixture = Fixture::new(&Kzg::development(), Kind::Phased);
    let (other, mask) = (changed(&fixture.circuit, 7), Blinded::mask());
    for (site, (name, _)) in SITES.into_iter().enumerate() {
        let bender = bender(&fixture, &other, &mask, site);
        let mut mock = Mock::run(K, &bender, &[], |_| {});
        *mock.challenges.last_mut().unwrap() = bender.linked.link.get()[2];
        assert_eq!(mock.violated(), names([name]));
        let covered: Names =
            SITES.iter().map(|site| site.0).chain(["sample"]).map(String::from).collect();
        assert_eq!(mock.names(), covered);
    }
}

fn no_accumulator_can_be_bent_to_the_committed_value<S: Setup + Clone>(setup: &S) {
    let fixture = Fixture::new(setup, Kind::Phased);
    let (other, mask) = (changed(&fixture.circuit, 7), Blinded::mask());
    for (site, (name, _)) in SITES.into_iter().enumerate() {
        let bender = bender(&fixture, &other, &mask, site);
        let proof = fixture.finish(&other, &bender, &bender.linked.link, &mask, &fixture.openings);
        assert_eq!(fixture.verify(&proof), Err(Rejection::InvalidProof(Check::Circuit)), "{name}");
    }
}

fn one_changed_value_fails_the_external_opening<S: Setup + Clone>(setup: &S) {
    for kind in KINDS {
        let fixture = Fixture::new(setup, kind);
        assert_eq!(fixture.verify(&fixture.prove_unchecked(&fixture.circuit)), Ok(()));
        let count = fixture.circuit.values.len();
        for index in (0..count).step_by(count / 6).chain([count - 1]) {
            let other = changed(&fixture.circuit, index);
            // It may open the real values, or its own under the real blinders.
            let mut own = commit(setup, &other);
            own.iter_mut()
                .zip(&fixture.openings)
                .for_each(|(own, real)| own.blinders = real.blinders.clone());
            for opened in [&fixture.openings, &own] {
                let mask = Blinded::mask();
                let linked = Linked::new(&other, &fixture.key.shape, Some(&mask.coefficients));
                let proof = fixture.finish(&other, &linked, &linked.link, &mask, opened);
                assert_eq!(
                    fixture.verify(&proof),
                    Err(Rejection::InvalidProof(Check::Commitment)),
                    "{kind:?} {index}"
                );
            }
        }
    }
}

/// `c_μ` commits to `μ + w' - w`, which would work if `α` were 1 or known beforehand.
fn a_mask_cannot_swap_the_values<S: Setup + Clone>(setup: &S) {
    let fixture = Fixture::new(setup, Kind::Squares);
    let (other, mu) = (changed(&fixture.circuit, 4), Blinded::<S::Scalar>::mask());
    let mut coefficients = mu.coefficients.to_vec();
    coefficients.extend([0, 0, 1].map(S::Scalar::from));
    let swapping = Blinded { coefficients: coefficients.into(), blind: mu.blind.clone() };
    let linked = Linked::new(&other, &fixture.key.shape, Some(&mu.coefficients));
    let proof = fixture.finish(&other, &linked, &linked.link, &swapping, &fixture.openings);
    assert_eq!(fixture.verify(&proof), Err(Rejection::InvalidProof(Check::Commitment)));

    let at_one = |mask: &Blinded<_>, opening| {
        mask.combine(&[opening], S::Scalar::ONE, 3).unwrap().coefficients.to_vec()
    };
    assert_eq!(at_one(&swapping, &fixture.openings[0]), at_one(&mu, &commit(setup, &other)[0]));
}

fn commitments_cannot_be_reordered<S: Setup + Clone>(setup: &S) {
    let fixture = Fixture::new(setup, Kind::Phased);
    let mut swapped = fixture.circuit.clone();
    swapped.values.rotate_left(9);
    let mask = Blinded::mask();
    let linked = Linked::new(&swapped, &fixture.key.shape, Some(&mask.coefficients));
    let reordered = [fixture.openings[1].clone(), fixture.openings[0].clone()];
    let proof = fixture.finish(&swapped, &linked, &linked.link, &mask, &reordered);
    assert_eq!(fixture.verify(&proof), Err(Rejection::InvalidProof(Check::Commitment)));
}
