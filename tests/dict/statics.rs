//! Dicts that the compiler builds.
#![forbid(unsafe_code)]

use frostmap::{FrozenDict, frozendict, static_dict};

use crate::support::hash_of;

static_dict! {
    /// The last two differ only in the middle.
    static TEXTS: FrozenDict<&str, u8> = {
        "" => 0, "a" => 1, "four" => 2, "naïve text" => 3,
        "a long start, then 1, and a long end" => 4, "a long start, then 2, and a long end" => 5,
    };
    pub(crate) static NONE: frostmap::FrozenDict<u8, String> = {};
    static OWNED: FrozenDict<u8, Vec<u8>> = { 1 => Vec::new() };
}

#[test]
fn a_static_dict_behaves_as_one_built_at_run_time() {
    let built = FrozenDict::from_iter(TEXTS.iter().map(|(&key, &value)| (key, value)));
    assert!(
        TEXTS.values().copied().eq(0..6) && built.iter().all(|(key, value)| TEXTS[*key] == *value)
    );
    assert_eq!((&TEXTS, hash_of(&TEXTS), TEXTS.get("b")), (&built, hash_of(&built), None));
    for _ in 0..3 {
        assert_eq!(
            TEXTS.clone().with("a", 9).with("b", 7).without(""),
            built.with("a", 9).with("b", 7).without("")
        );
    }
    assert!(NONE.ptr_eq(&FrozenDict::EMPTY));
    assert_eq!(OWNED.with(1, vec![2]), frozendict! { 1 => vec![2] });
}

#[test]
fn every_type_of_integer_is_a_key() {
    macro_rules! check {
        ($($int:ty)*) => {$({
            static_dict! { static ENDS: FrozenDict<$int, u8> = { <$int>::MIN => 0, <$int>::MAX => 1, !1 => 2 }; }
            assert_eq!([<$int>::MIN, <$int>::MAX, !1, 7].map(|key| ENDS.get(&key)), [Some(&0), Some(&1), Some(&2), None]);
        })*};
    }
    check!(u8 u16 u32 u64 u128 usize i8 i16 i32 i64 i128 isize);
}
