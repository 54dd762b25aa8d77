//! Reads from a crate's tokens what each module defines and names. Macros' arguments are included.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::Path;

use proc_macro2::{Delimiter, Spacing, TokenStream, TokenTree};

/// The segments of a path. A module's are counted from the crate's root.
pub(super) type Name = Vec<String>;

pub(super) type Modules = BTreeMap<Name, Module>;

const ITEM_KEYWORDS: [&str; 8] = [
    "const", "enum", "fn", "static", "struct", "trait", "type", "union",
];

#[derive(Default)]
pub(super) struct Module {
    /// What it defines.
    pub(super) items: BTreeSet<String>,
    /// The names that its `use` declarations bring in, with their paths.
    pub(super) bindings: BTreeMap<String, Name>,
    pub(super) globs: Vec<Name>,
    /// Every path in it.
    pub(super) paths: BTreeSet<Name>,
}

enum Token {
    Word(String),
    PathSeparator,
    Punct(char),
    Group(Delimiter, Vec<Token>),
}

pub(super) fn read(src: &Path) -> Modules {
    let mut reader = Reader {
        src,
        modules: Modules::new(),
    };
    reader.module(Name::new(), &file_tokens(&src.join("lib.rs")));
    reader.modules
}

struct Reader<'a> {
    src: &'a Path,
    modules: Modules,
}

impl Reader<'_> {
    fn module(&mut self, name: Name, tokens: &[Token]) {
        let mut module = Module::default();
        for pair in tokens.windows(2) {
            if let [Token::Word(keyword), Token::Word(item)] = pair
                && ITEM_KEYWORDS.contains(&keyword.as_str())
            {
                module.items.insert(item.clone());
            }
        }
        self.scan(&name, &mut module, tokens);
        self.modules.insert(name, module);
    }

    fn scan(&mut self, name: &[String], module: &mut Module, mut tokens: &[Token]) {
        use Token::{Group, PathSeparator, Punct, Word};
        while let [first, rest @ ..] = tokens {
            tokens = match (first, rest) {
                (Punct('#'), [Group(_, attribute), rest @ ..]) if is_cfg_test(attribute) => {
                    let ends_item =
                        |it: &Token| matches!(it, Punct(';' | ',') | Group(Delimiter::Brace, _));
                    let end = rest.iter().position(ends_item);
                    end.map_or(&[], |end| &rest[end + 1..])
                }
                (Word(word), [Word(child), body, rest @ ..]) if word == "mod" => {
                    let child = [name, std::slice::from_ref(child)].concat();
                    match body {
                        Group(_, tokens) => self.module(child, tokens),
                        _ => self.module_in_file(child),
                    }
                    rest
                }
                (Word(word), [Word(_) | Group(..), ..]) if word == "use" => {
                    let end = rest.iter().position(|it| matches!(it, Punct(';')));
                    let (tree, rest) = rest.split_at(end.unwrap_or(rest.len()));
                    module.add_use(Name::new(), tree);
                    rest
                }
                (Word(word), mut rest) => {
                    let mut path = vec![word.clone()];
                    while let [PathSeparator, Word(word), more @ ..] = rest {
                        path.push(word.clone());
                        rest = more;
                    }
                    // A lone word in lower case is most likely a variable.
                    if path.len() > 1 || word.starts_with(char::is_uppercase) {
                        module.paths.insert(path);
                    }
                    rest
                }
                (Group(_, inner), _) => {
                    self.scan(name, module, inner);
                    rest
                }
                _ => rest,
            };
        }
    }

    fn module_in_file(&mut self, name: Name) {
        let stem = self.src.join(name.join("/"));
        let file = Some(stem.with_extension("rs")).filter(|it| it.exists());
        self.module(name, &file_tokens(&file.unwrap_or(stem.join("mod.rs"))));
    }
}

impl Module {
    fn add_use(&mut self, mut path: Name, tree: &[Token]) {
        let mut alias = None;
        for (index, token) in tree.iter().enumerate() {
            match (token, tree.get(index + 1)) {
                (Token::Word(word), Some(Token::Word(name))) if word == "as" => {
                    alias = Some(name.clone());
                    break;
                }
                (Token::Word(word), _) if word != "self" || path.is_empty() => {
                    path.push(word.clone());
                }
                (Token::Punct('*'), _) => {
                    self.globs.push(path.clone());
                    self.paths.insert(path);
                    return;
                }
                (Token::Group(_, list), _) => {
                    let trees = list.split(|it| matches!(it, Token::Punct(',')));
                    for tree in trees.filter(|it| !it.is_empty()) {
                        self.add_use(path.clone(), tree);
                    }
                    return;
                }
                _ => {}
            }
        }
        if let Some(name) = alias.or(path.last().cloned()) {
            self.bindings.insert(name, path.clone());
            self.paths.insert(path);
        }
    }
}

fn is_cfg_test(attribute: &[Token]) -> bool {
    matches!(attribute, [Token::Word(cfg), Token::Group(_, condition)]
        if cfg == "cfg" && matches!(&condition[..], [Token::Word(word)] if word == "test"))
}

fn file_tokens(file: &Path) -> Vec<Token> {
    let text = fs::read_to_string(file).map_err(|error| error.to_string());
    let stream = text.and_then(|text| text.parse().map_err(|error| format!("{error}")));
    tokens(stream.unwrap_or_else(|error| panic!("{}: {error}", file.display())))
}

/// Literals are left out, and doc comments with them.
fn tokens(stream: TokenStream) -> Vec<Token> {
    let (mut trees, mut found) = (stream.into_iter().peekable(), Vec::new());
    let is_colon = |it: &TokenTree| matches!(it, TokenTree::Punct(it) if it.as_char() == ':');
    while let Some(tree) = trees.next() {
        found.push(match tree {
            TokenTree::Ident(word) => Token::Word(word.to_string()),
            TokenTree::Group(group) => Token::Group(group.delimiter(), tokens(group.stream())),
            TokenTree::Punct(it) => match (it.as_char(), it.spacing()) {
                (':', Spacing::Joint) if trees.next_if(is_colon).is_some() => Token::PathSeparator,
                (other, _) => Token::Punct(other),
            },
            TokenTree::Literal(_) => continue,
        });
    }
    found
}
