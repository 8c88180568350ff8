//! How the table of remembered requests closes.

use std::sync::Arc;

use frostmap::Owners;

use crate::memo::{Memo, insert};
use crate::{model_with, race};

fn leave((owners, table): &(Owners, Memo)) {
    owners.leave(|| table.clear());
}

#[test]
fn a_table_is_empty_once_its_last_owner_has_left() {
    model_with(2, || {
        let shared = Arc::new((Owners::default(), Memo::new(4)));
        assert_eq!(shared.0.join(), Some(true));
        let remember = |shared: &(Owners, Memo)| {
            shared.0.join()?;
            insert(&shared.1, 0, 0);
            assert_eq!(shared.1.len(), 1, "nothing is emptied under an owner");
            leave(shared);
            Some(())
        };
        let ((), remembered) = race(&shared, leave, remember);
        assert_eq!((shared.1.len(), shared.0.join()), (0, Some(true)));
        remembered.is_some()
    });
}
