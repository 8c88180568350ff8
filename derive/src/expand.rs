//! Writes a type's model out as the constants of the library's `options/shape.rs`.

use proc_macro2::{TokenStream, TokenTree};
use quote::{ToTokens, format_ident, quote};
use syn::{DeriveInput, Generics, Ident, parse_quote};

use crate::model::{Body, Container, Field, Record, Style, Tagging, Variant};

pub fn impls(input: &DeriveInput, Container { library, body }: &Container) -> TokenStream {
    let records = records(body);
    let generics = with_bounds(&input.generics, library, &records);
    let (name, (parameters, arguments, bounds)) = (&input.ident, generics.split_for_impl());
    let known = match body {
        Body::Opaque => opaque(),
        Body::Word(variants) => word(variants),
        Body::Struct(record, tag) => {
            let tag = option(tag.as_ref().map(|(key, name)| quote!((#key, #name))));
            let constant = record_constant(&records[0].0, record, tag);
            structured(
                quote!(__f::Kind::Record(const { &#constant })),
                &records,
                struct_methods(record),
            )
        }
        Body::Enum(tagging, variants) => {
            let constant = enum_constant(tagging, variants, &records);
            structured(quote!(__f::Kind::Enum(const { &#constant })), &records, quote!())
        }
    };
    quote! {
        #[allow(unreachable_patterns, unreachable_code, unused_imports, unused_variables, deprecated)]
        const _: () = {
            use #library::options::__derive as __f;
            use __f::Fallback as _;

            #[automatically_derived]
            impl #parameters __f::Known for #name #arguments #bounds { #known }

            #[automatically_derived]
            impl #parameters #library::Fields for #name #arguments #bounds {
                const SHAPE: &'static __f::Shape = <Self as __f::Known>::KNOWN_SHAPE;
            }
        };
    }
}

/// Each record, with the path that constructs it.
fn records(body: &Body) -> Vec<(TokenStream, &Record)> {
    match body {
        Body::Opaque | Body::Word(_) => Vec::new(),
        Body::Struct(record, _) => vec![(quote!(Self), record)],
        Body::Enum(_, variants) => variants
            .iter()
            .map(|Variant { ident, record, .. }| (quote!(Self::#ident), record))
            .collect(),
    }
}

/// A type parameter must have `Fields` where it is flattened, and elsewhere what a single value needs.
fn with_bounds(
    generics: &Generics,
    library: &syn::Path,
    records: &[(TokenStream, &Record)],
) -> Generics {
    fn mentions(tokens: TokenStream, name: &Ident) -> bool {
        tokens.into_iter().any(|token| match token {
            TokenTree::Group(group) => mentions(group.stream(), name),
            TokenTree::Ident(ident) => ident == *name,
            _ => false,
        })
    }
    let mut bounded = generics.clone();
    let bounds = &mut bounded.make_where_clause().predicates;
    bounds.push(parse_quote!(Self: ::core::clone::Clone + 'static));
    if records.is_empty() && generics.type_params().next().is_some() {
        bounds.push(parse_quote!(Self: __f::SingleValue));
    }
    for name in generics.type_params().map(|parameter| &parameter.ident) {
        bounds.push(parse_quote!(#name: ::core::clone::Clone + 'static));
        for (_, record) in records {
            for field in &record.fields {
                let ty = &field.ty;
                if !mentions(ty.to_token_stream(), name) {
                    continue;
                }
                let is_skipped = field.names.deserialized.is_empty();
                let is_implied = is_skipped && record.default.is_none();
                if field.default.as_ref().map_or(is_implied, is_default_trait) {
                    bounds.push(parse_quote!(#ty: ::core::default::Default));
                }
                if field.is_flattened && *name == ty.to_token_stream().to_string() {
                    bounds.push(parse_quote!(#name: #library::Fields));
                } else if !is_skipped {
                    bounds.push(parse_quote!(#name: __f::SingleValue));
                }
            }
            if record.default.as_ref().is_some_and(is_default_trait) {
                bounds.push(parse_quote!(Self: ::core::default::Default));
            }
        }
    }
    bounded
}

fn is_default_trait(function: &syn::ExprPath) -> bool {
    function.path.segments.iter().any(|segment| segment.ident == "Default")
}

fn option(value: Option<impl ToTokens>) -> TokenStream {
    value.map_or(quote!(__f::None), |value| quote!(__f::Some(#value)))
}

fn opaque() -> TokenStream {
    quote! {
        const KNOWN_SHAPE: &'static __f::Shape = __f::opaque_shape!(Self);

        #[inline]
        fn hash_key(&self, __hasher: &mut __f::KeyHasher<'_>) {
            __f::hash_opaque(<Self as __f::Known>::KNOWN_SHAPE, self, __hasher);
        }
    }
}

fn word(variants: &[Variant]) -> TokenStream {
    let (names, indices) =
        (variants.iter().map(|variant| &variant.ident), 0..variants.len() as u64);
    quote! {
        const KNOWN_SHAPE: &'static __f::Shape = __f::opaque_shape!(
            Self,
            <__f::Probe<Self>>::READ,
            <__f::Probe<Self>>::WRITE,
            __f::set::<Self>
        );

        #[inline]
        fn hash_key(&self, __hasher: &mut __f::KeyHasher<'_>) {
            match <__f::Probe<Self>>::WRITE {
                __f::Some(_) => __hasher.add_word(match self { #(Self::#names { .. } => #indices,)* }),
                __f::None => __f::hash_opaque(<Self as __f::Known>::KNOWN_SHAPE, self, __hasher),
            }
        }

        #[inline]
        fn from_text(__text: &str, _: __f::Option<char>) -> __f::Option<Self> {
            <__f::Probe<Self>>::from_word(__text)
        }
    }
}

fn structured(
    kind: TokenStream,
    records: &[(TokenStream, &Record)],
    methods: TokenStream,
) -> TokenStream {
    let arms = records.iter().enumerate().map(|(index, (path, record))| {
        let members = record.fields.iter().map(|field| &field.member);
        let names = Vec::from_iter((0..record.fields.len()).map(|at| format_ident!("__field{at}")));
        let hashes = record.fields.iter().zip(&names).enumerate().map(|(at, (field, name))| {
            let (ty, place) = (&field.ty, quote!(<Self as __f::Known>::KNOWN_SHAPE, #index, #at));
            let is_custom = !field.is_serialized || custom_leaf(field).is_some();
            let custom = is_custom.then(|| quote!(__hasher.add_custom_field(#name);));
            quote!(<__f::Probe<#ty>>::hash_field(#name, __hasher, || __f::field_shape(#place)); #custom)
        });
        let variant = (records.len() > 1).then(|| quote!(__hasher.add_word(#index as u64);));
        quote!(#path { #(#members: #names),* } => { #variant #(#hashes)* })
    });
    quote! {
        const KNOWN_SHAPE: &'static __f::Shape = &__f::Shape::known::<Self>(#kind);

        #[inline]
        fn hash_key(&self, __hasher: &mut __f::KeyHasher<'_>) {
            __hasher.forbid_reuse_if(<__f::Probe<Self>>::HAS_DROP);
            match self { #(#arms)* }
        }

        #methods
    }
}

fn struct_methods(record: &Record) -> TokenStream {
    let fields = record.fields.iter().map(|Field { member, ty, .. }| {
        quote!(<__f::Probe<#ty>>::restore_field(&mut self.#member, &__source.#member);)
    });
    let setters = record.fields.iter().enumerate().map(|(index, Field { member, ty, .. })| {
        let shape = quote!(|| __f::field_shape(<Self as __f::Known>::KNOWN_SHAPE, 0, #index));
        quote!(__f::Some((#index, __rest)) => <__f::Probe<#ty>>::set_field(&mut self.#member, __rest, #shape),)
    });
    quote! {
        #[inline]
        fn restore(&mut self, __source: &Self) { #(#fields)* }

        #[inline]
        fn set(&mut self, __assignment: __f::Assignment<'_>) -> bool {
            match __assignment.split() { #(#setters)* _ => false }
        }
    }
}

fn enum_constant(
    tagging: &Tagging,
    variants: &[Variant],
    records: &[(TokenStream, &Record)],
) -> TokenStream {
    let tagging = match tagging {
        Tagging::External => quote!(External),
        Tagging::Internal(tag) => quote!(Internal { tag: #tag }),
        Tagging::Adjacent(tag, content) => quote!(Adjacent { tag: #tag, content: #content }),
    };
    let constants = variants.iter().zip(records).map(|(variant, (path, record))| {
        let Variant { names, is_untagged, is_other, .. } = variant;
        let (serialized, deserialized) = (&names.serialized, &names.deserialized);
        let record = record_constant(path, record, option(None::<Ident>));
        quote!(__f::Variant {
            names: &[#(#deserialized),*],
            serialized_name: #serialized,
            is_untagged: #is_untagged,
            is_other: #is_other,
            record: #record,
        })
    });
    let (paths, indices) = (records.iter().map(|(path, _)| path), 0..records.len());
    quote!(__f::Enum {
        tagging: __f::Tagging::#tagging,
        variants: &[#(#constants),*],
        index_of: |__value| match __f::cast::<Self>(__value) { #(#paths { .. } => #indices,)* },
    })
}

fn record_constant(path: &TokenStream, record: &Record, tag: TokenStream) -> TokenStream {
    let style = match record.style {
        Style::Named => quote!(Named),
        Style::Tuple => quote!(Tuple),
        Style::Newtype => quote!(Newtype),
        Style::Unit => quote!(Unit),
    };
    let shared_default =
        record.default.as_ref().map(|default| quote!(let __default: Self = #default();));
    let default_of = |field: &Field| match (&field.default, &shared_default, &field.member) {
        (Some(default), ..) => Some(quote!(#default())),
        (None, Some(_), member) => Some(quote!(::core::clone::Clone::clone(&__default.#member))),
        (None, None, _) if field.names.deserialized.is_empty() => {
            Some(quote!(::core::default::Default::default()))
        }
        (None, None, _) => None,
    };
    let built = record.fields.iter().enumerate().map(|(index, field)| {
        let (member, default) = (&field.member, option(default_of(field)));
        quote!(#member: __f::build_field(__reader, #index, #default)?)
    });
    let fields = record.fields.iter().map(|field| {
        let Field { member, ty, names, is_flattened, .. } = field;
        let (serialized, deserialized) = (&names.serialized, &names.deserialized);
        let getter = |cast: TokenStream| {
            quote!(|__value| match __f::#cast::<Self>(__value) {
                #path { #member: __field, .. } => __field,
                _ => __f::other_variant(),
            })
        };
        let (get, get_mut) = (getter(quote!(cast)), getter(quote!(cast_mut)));
        let is_skipped = match &field.skip_serializing_if {
            Some(predicate) => Some(quote!(|__value| #predicate(__f::cast::<#ty>(__value)))),
            None => (!field.is_serialized).then(|| quote!(|_| true)),
        };
        let default =
            default_of(field).map(|value| quote!(|| { #shared_default __f::boxed::<#ty>(#value) }));
        let default = match (option(default), &is_skipped) {
            (default, Some(_)) => default,
            (default, None) => {
                quote!(if <__f::Probe<#ty>>::WRITE.is_none() { #default } else { __f::None })
            }
        };
        let is_skipped = option(is_skipped);
        let (custom, has_deserialize_with) = (custom_leaf(field), field.deserialize_with.is_some());
        let shape = match &custom {
            Some(custom) => quote!(__f::shape_of!(#ty).or_custom(#custom)),
            None => quote!(__f::shape_of!(#ty)),
        };
        let custom = option(custom.map(|custom| quote!(|| #custom)));
        quote!(__f::Field {
            names: &[#(#deserialized),*],
            serialized_name: #serialized,
            is_flattened: #is_flattened,
            shape: || const { #shape },
            custom: #custom,
            has_deserialize_with: #has_deserialize_with,
            is_skipped: #is_skipped,
            default: #default,
            get: #get,
            get_mut: #get_mut,
        })
    });
    let named = record.fields.iter().enumerate().filter(|(_, field)| !field.is_flattened);
    let named = named.filter(|_| record.style != Style::Newtype).map(|(index, field)| {
        let names = &field.names.deserialized;
        quote!(#(#names => __f::Some(#index),)*)
    });
    quote!(__f::Record {
        find: |__key| match __key { #(#named)* _ => __f::None },
        style: __f::Style::#style,
        tag: #tag,
        fields: &[#(#fields),*],
        build: |__reader| {
            #shared_default
            __f::Ok(__f::boxed::<Self>(#path { #(#built),* }))
        },
    })
}

/// The shape of a field as its `serialize_with` and `deserialize_with` handle it, if it has either.
fn custom_leaf(Field { ty, serialize_with, deserialize_with, .. }: &Field) -> Option<TokenStream> {
    serialize_with.as_ref().or(deserialize_with.as_ref())?;
    let read = deserialize_with.as_ref().map_or(
        quote!(<__f::Probe<#ty>>::READ),
        |function| quote!(__f::Some(|__input| #function(__input).map(__f::boxed::<#ty>))),
    );
    let write = serialize_with.as_ref().map_or(quote!(<__f::Probe<#ty>>::WRITE), |function| {
        let call = quote!(|__value, __output| #function(__f::cast::<#ty>(__value), __output));
        quote!(__f::Some(__f::Write { hash: #call, freeze: #call }))
    });
    Some(quote!(__f::opaque_shape!(#ty, #read, #write, |_, _| false)))
}
