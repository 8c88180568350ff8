//! Requests, reloads and a cache at once, on more threads than cores. `.ci/run` repeats it under the sanitizers.

use frostmap::{Memo, Options, Published, dict};

use crate::render::{Render, defaults};

#[test]
fn every_request_gets_its_own_result_while_the_defaults_are_replaced() {
    let (published, pages) = (Published::new(defaults()), Memo::<Options<Render>, String>::new(50));
    let work = |seed| {
        let mut random = fastrand::Rng::with_seed(seed);
        for _ in 0..1_500 {
            if random.u8(..100) == 0 {
                published.publish(defaults());
            }
            let (title, width) = (random.u8(..3).to_string(), random.u32(..40));
            let tenant = published.load().with(&dict! { "title" => title.as_str() }).unwrap();
            let options = tenant.with_query(&format!("size.width={width}")).unwrap();
            let render = || format!("{} {}", options.title, options.size.width);
            assert_eq!(pages.entry(&options).or_insert_with(render), format!("{title} {width}"));
        }
    };
    std::thread::scope(|scope| (0..8).for_each(|seed| _ = scope.spawn(move || work(seed))));
}
