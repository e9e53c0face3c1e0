//! Narrow arithmetic against 128-bit arithmetic, and `LIKE` against a plain search.

use std::sync::Arc;

use datafusion::arrow::array::{AsArray, StringViewArray};
use datafusion::arrow::datatypes::DataType;
use merged_index_columns::arrays::Lanes;
use rand::prelude::*;

use super::like::Like;
use super::passing;
use crate::integers::{Integers, Operation};
use crate::vector::Vector;

#[test]
fn arithmetic_is_exact_or_is_left_to_datafusion() {
    let (mut random, mut computed) = (StdRng::seed_from_u64(1), 0);
    for _ in 0..3000 {
        let mut column = || {
            let most = i64::MAX >> random.random_range(0..63);
            let values: Vec<i64> =
                (0..70).map(|_| [most, !most, random.random_range(!most..=most)][random.random_range(0..3)]).collect();
            (Integers::new(Lanes::from(values.clone()).tightened(), None), values)
        };
        let ((left, lefts), (right, rights)) = (column(), column());
        let most = i64::MAX >> [0, 0, 32, 48][random.random_range(0..4)];
        let exact = |compute: &dyn Fn(i128, i128) -> i128| -> Vec<i128> {
            lefts.iter().zip(&rights).map(|(&left, &right)| compute(left.into(), right.into())).collect()
        };
        for (result, expected) in [
            (left.with(Operation::Add, &right, (!most, most)), exact(&|left, right| left + right)),
            (left.with(Operation::Subtract, &right, (!most, most)), exact(&|left, right| left - right)),
            (left.with(Operation::Multiply, &right, (!most, most)), exact(&|left, right| left * right)),
            (
                left.scaled(rights[0], rights[1], (!most, most)),
                exact(&|left, _| left * i128::from(rights[0]) + i128::from(rights[1])),
            ),
        ] {
            let Some(result) = result else { continue };
            assert_eq!((0..70).map(|row| i128::from(result.lanes.get(row))).collect::<Vec<_>>(), expected);
            let (least, greatest) = result.lanes.bounds();
            assert!(
                !most <= result.bounds.0
                    && result.bounds.0 <= least
                    && greatest <= result.bounds.1
                    && result.bounds.1 <= most
            );
            computed += 1;
        }
        let (low, high) = (rights[0].min(rights[1]), rights[0].max(rights[1]));
        assert_eq!(left.between((low, high)), lefts.iter().map(|value| (low..=high).contains(value)).collect());
    }
    assert!(computed > 3000);
}

#[test]
fn like_finds_its_pieces_in_strings_that_lie_in_any_order() {
    let mut random = StdRng::seed_from_u64(2);
    for _ in 0..300 {
        let mut text = |most: usize| {
            (0..random.random_range(0..most))
                .map(|_| ['a', 'b', 'c', 'é'][random.random_range(0..4)])
                .collect::<String>()
        };
        let (pieces, strings): (Vec<_>, Vec<_>) =
            ((0..2).map(|_| text(5) + "a").collect(), (0..400).map(|_| text(40)).collect());
        let like = Like::new(&format!("%{}%", pieces.join("%"))).unwrap();
        let all = Vector::stored(Arc::new(StringViewArray::from_iter_values(&strings)), &DataType::Utf8View);
        for vector in [all.clone(), all.pick(&(0..50).map(|_| random.random_range(0..400)).collect())] {
            let matches = |text: Option<&str>| {
                text.and_then(|text| text.split_once(&pieces[0])).is_some_and(|(_, rest)| rest.contains(&pieces[1]))
            };
            let expected = vector.to_array().unwrap().as_string_view().iter().map(matches).collect();
            assert_eq!(passing(&like.test(&vector).unwrap()).unwrap(), expected);
        }
    }
}
