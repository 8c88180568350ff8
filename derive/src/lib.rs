//! The derive macro of `frostmap::Fields`. It reads serde's attributes into a model, and writes that out as constants.

mod case;
mod expand;
mod model;

/// Tells `Options` the structure of a struct or an enum, from serde's own attributes.
///
/// The trait of the same name has an example.
#[proc_macro_derive(Fields, attributes(serde, frostmap))]
pub fn derive_fields(input: proc_macro::TokenStream) -> proc_macro::TokenStream {
    let input = syn::parse_macro_input!(input as syn::DeriveInput);
    match model::Container::parse(&input) {
        Ok(container) => expand::impls(&input, &container).into(),
        Err(error) => error.to_compile_error().into(),
    }
}
