//! What every ordered store must do, checked against a `BTreeMap`.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::atomic::{AtomicBool, Ordering};

use parking_lot::Mutex;
use rand::prelude::*;

use super::*;

const STORES: [Store; 2] = [Store::Fjall, Store::Sled];
type Entries = Vec<(Vec<u8>, Vec<u8>)>;

fn entries(view: &dyn StoreView, keys: Range<&[u8]>, descending: bool, limit: usize) -> Entries {
    let mut entries = Vec::new();
    let mut visitor = |key: &[u8], value: &[u8]| {
        entries.push((key.to_vec(), value.to_vec()));
        Ok(entries.len() < limit)
    };
    view.visit(keys, descending, &mut visitor).unwrap();
    entries
}

fn all(view: &dyn StoreView) -> Entries {
    entries(view, &[]..&[0xFF], false, usize::MAX)
}

#[test]
fn views_keep_their_moment_and_the_store_reopens_whole() {
    for kind in STORES {
        let folder = tempfile::tempdir().unwrap();
        let store = open_store(kind, folder.path(), 1 << 20).unwrap();
        let mut random = StdRng::seed_from_u64(1);
        let key = |random: &mut StdRng| random.random_range(0..2000u16).to_be_bytes().to_vec();
        let (mut model, mut views) = (BTreeMap::new(), Vec::new());
        for round in 0..30u8 {
            let batch: BTreeMap<_, _> =
                (0..100).map(|size| (key(&mut random), random.random_bool(0.7).then(|| vec![round; size]))).collect();
            for (key, value) in batch.clone() {
                match value {
                    Some(value) => model.insert(key, value),
                    None => model.remove(&key),
                };
            }
            store.write(batch.into_iter().map(|(key, value)| (key.into(), value.map(Into::into))).collect()).unwrap();
            views.push((store.view(), model.clone()));
        }
        for (view, model) in views {
            let mut bounds = [key(&mut random), key(&mut random)];
            bounds.sort();
            for key in bounds.iter().chain(model.keys().take(20)) {
                assert_eq!(view.get(key).unwrap().as_deref(), model.get(key).map(Vec::as_slice), "{kind}");
            }
            for (descending, limit) in [(false, usize::MAX), (true, usize::MAX), (false, 3), (true, 300)] {
                let expected = directed(model.range(bounds[0].clone()..bounds[1].clone()), descending).take(limit);
                let expected: Entries = expected.map(|(key, value)| (key.clone(), value.clone())).collect();
                assert_eq!(entries(&*view, &bounds[0]..&bounds[1], descending, limit), expected, "{kind}");
            }
        }
        store.sync().unwrap();
        drop(store);
        assert_eq!(all(&*open_store(kind, folder.path(), 1 << 20).unwrap().view()), Vec::from_iter(model), "{kind}");
    }
}

#[test]
fn a_reader_never_sees_half_a_batch() {
    for kind in STORES {
        let folder = tempfile::tempdir().unwrap();
        let store = open_store(kind, folder.path(), 1 << 20).unwrap();
        let write = |round: u8| {
            store
                .write((0..600u16).map(|key| (key.to_be_bytes().to_vec().into(), Some(vec![round].into()))).collect())
                .unwrap()
        };
        write(0);
        let (latest, is_done) = (Mutex::new(store.view()), AtomicBool::new(false));
        std::thread::scope(|threads| {
            threads.spawn(|| {
                for round in 1..40 {
                    write(round);
                    *latest.lock() = store.view();
                }
                is_done.store(true, Ordering::Release);
            });
            while !is_done.load(Ordering::Acquire) {
                let view = latest.lock().clone();
                let seen = all(&*view);
                assert!(seen.len() == 600 && seen.iter().all(|(_, round)| *round == seen[0].1), "{kind}");
            }
        });
    }
}
