//! What queries, pairs and dicts mean.

use frostmap::{Options, dict};

use crate::render::{Format, Render, Size, defaults, render};

#[test]
fn every_spelling_of_a_nested_name_sets_the_same_field() {
    let expected = Render { size: Size { width: 200, height: 480 }, ..render() };
    for query in [
        "size.width=200",
        "?size[width]=200",
        "size%5Bwidth%5D=%2B200",
        "&&size.width=200&",
        "format=png&size.width=200",
    ] {
        assert_eq!(*defaults().with_query(query).unwrap(), expected, "{query}");
    }
    assert_eq!(*defaults().with_pairs([("size[width]", "+200")]).unwrap(), expected);
    assert_eq!(*defaults().with(&dict! { "size" => dict! { "width" => 200 } }).unwrap(), expected);
}

#[test]
fn the_type_decides_what_text_means() {
    let query = "title=007&crop=true&scale=2&limit=&format=webp&headers[x.y]=7&headers.X=8";
    let headers = [("x.y".into(), 7), ("X".into(), 8)].into();
    let (title, format) = ("007".into(), Format::Webp);
    let expected =
        Render { title, crop: true, scale: 2.0, limit: None, format, headers, ..render() };
    assert_eq!(*defaults().with_query(query).unwrap(), expected);
}

#[test]
fn a_query_is_decoded_and_pairs_are_not() {
    assert_eq!(defaults().with_query("title=a+b%26%C3%A9=").unwrap().title, "a b&é=");
    assert_eq!(defaults().with_pairs([("title", "a+b%26&c=")]).unwrap().title, "a+b%26&c=");
    assert_eq!(defaults().with_query("title").unwrap().title, "");
}

#[test]
fn a_list_replaces_the_default_one() {
    let tags = |query| defaults().with_query(query).unwrap().tags.clone();
    assert_eq!(tags("tags=b&crop=true&tags=a"), ["b", "a"]);
    assert_eq!(tags("tags=b,a"), ["b", "a"]);
    assert_eq!(tags("tags=b,a&tags=c"), ["b,a", "c"]);
    assert_eq!(tags("tags[]=b,a"), ["b,a"]);
    assert_eq!(tags("tags=b"), ["b"]);
    assert_eq!(tags("tags="), [""; 0]);
}

#[test]
fn a_request_stacks_over_a_tenant() {
    let tenant = defaults().with(&dict! { "title" => "acme", "crop" => true }).unwrap();
    let options = tenant.with_query("crop=false&format=webp").unwrap();
    assert_eq!(*options, Render { title: "acme".into(), format: Format::Webp, ..render() });
    assert!(tenant.crop);
}

#[test]
fn one_query_over_two_tenants_keeps_them_apart() {
    let defaults = defaults();
    for title in ["a", "b", "a", "b"] {
        let tenant = defaults.with(&dict! { "title" => title }).unwrap();
        assert_eq!(tenant.with_query("crop=true").unwrap().title, title);
    }
}

#[test]
fn an_override_that_changes_nothing_returns_the_same_object() {
    let defaults = defaults();
    for query in ["", "?", "size.width=640", "tags=new&scale=1.0", "size.width=640"] {
        assert!(defaults.with_query(query).unwrap().ptr_eq(&defaults), "{query}");
    }
    assert!(defaults.with(&dict! {}).unwrap().ptr_eq(&defaults));
    assert!(defaults.with(&dict! { "scale" => 1 }).unwrap().ptr_eq(&defaults));
    assert!(!defaults.with_query("crop=true").unwrap().ptr_eq(&defaults));
}

#[test]
fn without_a_type_the_replaced_value_decides() {
    let defaults = dict! { "n" => 1, "x" => 0.5, "on" => true, "id" => "a", "ports" => [80] };
    let defaults = Options::new(defaults).unwrap();
    let options = defaults.with_query("n=2&x=2&on=false&id=007&ports=1&ports=2").unwrap();
    assert_eq!(
        *options,
        dict! { "n" => 2, "x" => 2.0, "on" => false, "id" => "007", "ports" => [1, 2] }
    );
    assert_eq!(defaults.with_query("n=many").unwrap_err().name(), Some("n"));
    assert_eq!(defaults.with_query("prots=1").unwrap_err().name(), Some("prots"));
}
