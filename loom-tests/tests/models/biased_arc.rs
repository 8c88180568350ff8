//! The reference count of remembered options, which one thread raises in batches.

use std::sync::Arc;

use frostmap::BiasedArc;

use crate::{Watched, model, overlapped, race};

#[test]
fn a_biased_value_is_dropped_once_after_every_read() {
    model(|| {
        let alive = Arc::new(());
        let first = BiasedArc::new((Watched::new(7), Arc::clone(&alive)));
        let second = first.clone();
        // The count is biased to the model's own thread, which runs one of the two sides. Three clones take two batches.
        let read = |biased: BiasedArc<(Watched, Arc<()>)>| {
            move |(): &()| {
                let arcs = [(); 3].map(|()| biased.to_arc());
                drop(biased);
                arcs.map(|arc| (arc.0.get(), Arc::strong_count(&arc.1)))
            }
        };
        assert_eq!(race(&Arc::new(()), read(first), read(second)), ([(7, 2); 3], [(7, 2); 3]));
        assert_eq!(Arc::strong_count(&alive), 1);
        overlapped()
    });
}
