//! A type as serde's attributes describe it.

use syn::ext::IdentExt;
use syn::meta::ParseNestedMeta;
use syn::{Attribute, Data, DeriveInput, ExprPath, LitStr, Member, Result, Token, parse_quote};

use crate::case;

pub struct Container {
    /// The path of the frostmap crate.
    pub library: syn::Path,
    pub body: Body,
}

pub enum Body {
    /// The type's own `Serialize` and `Deserialize` handle it as one value.
    Opaque,
    /// An enum of nothing but unit variants. It is opaque too, but its variant is all that a hash needs.
    Word(Vec<Variant>),
    /// A struct, with the key and the text of the entry that `tag` adds when it is serialised.
    Struct(Record, Option<(String, String)>),
    Enum(Tagging, Vec<Variant>),
}

pub enum Tagging {
    External,
    Internal(String),
    Adjacent(String, String),
}

pub struct Variant {
    pub ident: syn::Ident,
    pub names: Names,
    pub record: Record,
    pub is_untagged: bool,
    pub is_other: bool,
}

/// The fields of a struct or of a variant.
pub struct Record {
    pub style: Style,
    pub fields: Vec<Field>,
    /// The function that `#[serde(default)]` on the struct names.
    pub default: Option<ExprPath>,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Style {
    Named,
    Tuple,
    Newtype,
    Unit,
}

pub struct Field {
    pub member: Member,
    pub ty: syn::Type,
    pub names: Names,
    pub is_flattened: bool,
    pub is_serialized: bool,
    pub skip_serializing_if: Option<ExprPath>,
    pub default: Option<ExprPath>,
    pub serialize_with: Option<ExprPath>,
    pub deserialize_with: Option<ExprPath>,
}

pub struct Names {
    pub serialized: String,
    /// The name that serde reads, and then the aliases. It is empty if serde reads none.
    pub deserialized: Vec<String>,
}

/// Something that serde lets the two directions set apart, as in `rename(serialize = "a", deserialize = "b")`.
#[derive(Clone, Default)]
struct BothWays {
    serialize: Option<String>,
    deserialize: Option<String>,
}

/// The attributes of a type, a variant or a field. serde reports those that are malformed or out of place.
#[derive(Default)]
struct Attributes {
    rename: BothWays,
    rename_all: BothWays,
    rename_all_fields: BothWays,
    aliases: Vec<String>,
    tag: Option<String>,
    content: Option<String>,
    default: Option<ExprPath>,
    skip_serializing_if: Option<ExprPath>,
    serialize_with: Option<ExprPath>,
    deserialize_with: Option<ExprPath>,
    skip_serializing: bool,
    skip_deserializing: bool,
    flatten: bool,
    untagged: bool,
    other: bool,
    converts_as_a_whole: bool,
}

impl Container {
    pub fn parse(input: &DeriveInput) -> Result<Self> {
        let mut attributes = Attributes::parse(&input.attrs)?;
        let mut library = parse_quote!(::frostmap);
        for_each_item(&input.attrs, "frostmap", |item| {
            if item.path.is_ident("opaque") {
                attributes.converts_as_a_whole = true;
            } else if item.path.is_ident("crate") {
                library = literal(&item)?.parse()?;
            } else {
                return Err(item.error("expected `opaque` or `crate = \"...\"`"));
            }
            Ok(())
        })?;
        let body = match &input.data {
            _ if attributes.converts_as_a_whole => Body::Opaque,
            Data::Struct(data) if matches!(data.fields, syn::Fields::Named(_)) => {
                let name = attributes.rename.serialize.unwrap_or(input.ident.unraw().to_string());
                let record = Record::parse(&data.fields, &attributes.rename_all)?;
                let record = Record { default: attributes.default, ..record };
                Body::Struct(record, attributes.tag.map(|tag| (tag, name)))
            }
            Data::Enum(data) => enum_body(data, attributes)?,
            _ => Body::Opaque,
        };
        Ok(Self { library, body })
    }
}

fn enum_body(data: &syn::DataEnum, outer: Attributes) -> Result<Body> {
    let mut variants = Vec::new();
    for variant in &data.variants {
        let own = Attributes::parse(&variant.attrs)?;
        if own.serialize_with.is_some() || own.deserialize_with.is_some() {
            return Ok(Body::Opaque);
        }
        let (inner, shared) = (own.rename_all.clone(), outer.rename_all_fields.clone());
        let rule_of_fields = BothWays {
            serialize: inner.serialize.or(shared.serialize),
            deserialize: inner.deserialize.or(shared.deserialize),
        };
        let name = variant.ident.unraw().to_string();
        variants.push(Variant {
            ident: variant.ident.clone(),
            names: own.names(&name, &outer.rename_all, case::of_variant),
            record: Record::parse(&variant.fields, &rule_of_fields)?,
            is_untagged: own.untagged || outer.untagged,
            is_other: own.other,
        });
    }
    let is_word = |variant: &Variant| variant.record.style == Style::Unit && !variant.is_untagged;
    Ok(match (outer.tag, outer.content) {
        _ if variants.is_empty() => Body::Opaque,
        (None, _) if variants.iter().all(is_word) => Body::Word(variants),
        (None, _) => Body::Enum(Tagging::External, variants),
        (Some(tag), None) => Body::Enum(Tagging::Internal(tag), variants),
        (Some(tag), Some(content)) => Body::Enum(Tagging::Adjacent(tag, content), variants),
    })
}

impl Record {
    fn parse(fields: &syn::Fields, rename_all: &BothWays) -> Result<Self> {
        let style = match fields {
            syn::Fields::Named(_) => Style::Named,
            syn::Fields::Unnamed(_) if fields.len() == 1 => Style::Newtype,
            syn::Fields::Unnamed(_) => Style::Tuple,
            syn::Fields::Unit => Style::Unit,
        };
        let mut parsed = Vec::<Field>::new();
        for (member, field) in fields.members().zip(fields) {
            let own = Attributes::parse(&field.attrs)?;
            let names = match &member {
                Member::Named(ident) => {
                    own.names(&ident.unraw().to_string(), rename_all, case::of_field)
                }
                // A skipped field takes no position in a tuple.
                Member::Unnamed(_) => {
                    let read = parsed.iter().filter(|field| !field.names.deserialized.is_empty());
                    own.names(&read.count().to_string(), &BothWays::default(), case::of_field)
                }
            };
            let (is_serialized, is_deserialized) = (!own.skip_serializing, !own.skip_deserializing);
            parsed.push(Field {
                member,
                ty: field.ty.clone(),
                names,
                is_flattened: own.flatten,
                is_serialized,
                skip_serializing_if: own.skip_serializing_if.filter(|_| is_serialized),
                default: own.default,
                serialize_with: own.serialize_with.filter(|_| is_serialized),
                deserialize_with: own.deserialize_with.filter(|_| is_deserialized),
            });
        }
        Ok(Self { style, fields: parsed, default: None })
    }
}

impl Attributes {
    fn parse(attributes: &[Attribute]) -> Result<Self> {
        let mut all = Self::default();
        for_each_item(attributes, "serde", |item| all.add(&item))?;
        Ok(all)
    }

    fn add(&mut self, item: &ParseNestedMeta<'_>) -> Result<()> {
        let text = || Ok::<_, syn::Error>(literal(item)?.value());
        let function = || literal(item)?.parse::<ExprPath>();
        match &*item.path.require_ident()?.to_string() {
            "rename" => self.rename.add(item)?,
            "rename_all" => self.rename_all.add(item)?,
            "rename_all_fields" => self.rename_all_fields.add(item)?,
            "alias" => self.aliases.push(text()?),
            "tag" => self.tag = Some(text()?),
            "content" => self.content = Some(text()?),
            "default" if item.input.peek(Token![=]) => self.default = Some(function()?),
            "default" => self.default = Some(parse_quote!(::core::default::Default::default)),
            "skip_serializing_if" => self.skip_serializing_if = Some(function()?),
            "serialize_with" => self.serialize_with = Some(function()?),
            "deserialize_with" => self.deserialize_with = Some(function()?),
            "with" => {
                let module = function()?;
                self.serialize_with = Some(parse_quote!(#module::serialize));
                self.deserialize_with = Some(parse_quote!(#module::deserialize));
            }
            "skip" => (self.skip_serializing, self.skip_deserializing) = (true, true),
            "skip_serializing" => self.skip_serializing = true,
            "skip_deserializing" => self.skip_deserializing = true,
            "flatten" => self.flatten = true,
            "untagged" => self.untagged = true,
            "other" => self.other = true,
            "from" | "try_from" | "into" | "transparent" | "remote" => {
                self.converts_as_a_whole = true;
                skip_value(item)?;
            }
            "deny_unknown_fields"
            | "bound"
            | "borrow"
            | "crate"
            | "expecting"
            | "getter"
            | "field_identifier"
            | "variant_identifier" => skip_value(item)?,
            _ => {
                return Err(item.error(
                    "`Fields` does not know this attribute of serde's; \
                     put `#[frostmap(opaque)]` on the type to have it read as one value",
                ));
            }
        }
        Ok(())
    }

    fn names(&self, rust: &str, rule: &BothWays, apply: fn(&str, &str) -> String) -> Names {
        let name = |own: &Option<String>, rule: &Option<String>| {
            own.clone().unwrap_or_else(|| apply(rule.as_deref().unwrap_or_default(), rust))
        };
        let read = [name(&self.rename.deserialize, &rule.deserialize)];
        let read = read.into_iter().chain(self.aliases.iter().cloned());
        Names {
            serialized: name(&self.rename.serialize, &rule.serialize),
            deserialized: read.filter(|_| !self.skip_deserializing).collect(),
        }
    }
}

impl BothWays {
    fn add(&mut self, item: &ParseNestedMeta<'_>) -> Result<()> {
        if item.input.peek(Token![=]) {
            self.serialize = Some(literal(item)?.value());
            self.deserialize.clone_from(&self.serialize);
            return Ok(());
        }
        item.parse_nested_meta(|direction| {
            let is_serialize = direction.path.is_ident("serialize");
            let slot = if is_serialize { &mut self.serialize } else { &mut self.deserialize };
            *slot = Some(literal(&direction)?.value());
            Ok(())
        })
    }
}

/// Calls `read` for each item of each attribute such as `#[name(item, item = "text")]`.
fn for_each_item(
    attributes: &[Attribute],
    name: &str,
    mut read: impl FnMut(ParseNestedMeta<'_>) -> Result<()>,
) -> Result<()> {
    let mut named = attributes.iter().filter(|attribute| attribute.path().is_ident(name));
    named.try_for_each(|attribute| attribute.parse_nested_meta(&mut read))
}

fn literal(item: &ParseNestedMeta<'_>) -> Result<LitStr> {
    item.value()?.parse()
}

fn skip_value(item: &ParseNestedMeta<'_>) -> Result<()> {
    while !item.input.is_empty() && !item.input.peek(Token![,]) {
        item.input.parse::<proc_macro2::TokenTree>()?;
    }
    Ok(())
}
