//! A check that no modules of a crate import each other in a circle.

mod source;

use std::collections::{BTreeMap, VecDeque};
use std::path::Path;

use self::source::{Modules, Name};

/// Re-exports that are followed for one path. Only code that does not compile needs more.
const MAX_REEXPORTS: usize = 16;

/// For each module, the siblings that it imports, each with one import as evidence.
type Imports = BTreeMap<Name, BTreeMap<Name, String>>;

/// Fails if sibling modules, at any depth below `src/lib.rs`, import each other in a circle.
///
/// A module imports whatever it or its descendants name in a `use` or a path. An item counts where
/// it is defined, whatever re-exports it. Parent and child may use each other, and items under
/// `#[cfg(test)]` may use anything. A method call names no module, so it is not seen.
#[track_caller]
pub fn assert_no_import_circles(src: impl AsRef<Path>) {
    let circles = circles(src.as_ref());
    assert!(
        circles.is_empty(),
        "modules import each other:\n\n{}",
        circles.join("\n\n")
    );
}

/// The shortest circle through each module, an import a line.
fn circles(src: &Path) -> Vec<String> {
    let imports = imports(&source::read(src));
    let circles = imports.keys().filter_map(|it| circle(&imports, it));
    let mut circles: Vec<String> = circles.collect();
    circles.sort();
    circles.dedup();
    circles
}

fn imports(modules: &Modules) -> Imports {
    let mut imports = Imports::new();
    for (user, module) in modules {
        for path in &module.paths {
            let Some(used) = resolve(modules, user, path, MAX_REEXPORTS) else {
                continue;
            };
            let shared = user.iter().zip(&used).take_while(|(a, b)| a == b).count();
            if let (Some(from), Some(to)) = (user.get(..=shared), used.get(..=shared)) {
                let evidence = format!("{} uses {}", user.join("::"), path.join("::"));
                let siblings = imports.entry(from.to_vec()).or_default();
                siblings.entry(to.to_vec()).or_insert(evidence);
            }
        }
    }
    imports
}

/// The module that `path`, written in `from`, names or is defined in. `None` for another crate's.
fn resolve(modules: &Modules, from: &[String], path: &[String], fuel: usize) -> Option<Name> {
    let Some((first, rest)) = path.split_first() else {
        return Some(from.to_vec());
    };
    let module = &modules[from];
    let child = [from, std::slice::from_ref(first)].concat();
    match first.as_str() {
        "crate" => resolve(modules, &[], rest, fuel),
        "super" => resolve(modules, from.split_last()?.1, rest, fuel),
        "self" => resolve(modules, from, rest, fuel),
        _ if modules.contains_key(&child) => resolve(modules, &child, rest, fuel),
        _ if module.items.contains(first) => Some(from.to_vec()),
        _ => {
            let fuel = fuel.checked_sub(1)?;
            let follow = |start: &Name, rest: &[String], fuel| {
                resolve(modules, from, &[start, rest].concat(), fuel)
            };
            match module.bindings.get(first) {
                Some(target) => follow(target, rest, fuel),
                // Globs branch, so they are followed less far.
                None => (module.globs.iter()).find_map(|glob| follow(glob, path, fuel / 2)),
            }
        }
    }
}

fn circle(imports: &Imports, start: &Name) -> Option<String> {
    let mut seen = Vec::new();
    let mut queue = VecDeque::from([(start, Vec::<&str>::new())]);
    while let Some((module, trail)) = queue.pop_front() {
        for (next, evidence) in imports.get(module).into_iter().flatten() {
            let mut trail = [&trail[..], &[evidence.as_str()]].concat();
            if next == start {
                trail.sort_unstable();
                return Some(trail.join("\n"));
            }
            if !seen.contains(&next) {
                seen.push(next);
                queue.push_back((next, trail));
            }
        }
    }
    None
}

#[cfg(test)]
mod tests {
    use std::fs;

    fn circles(files: &[(&str, &str)]) -> Vec<String> {
        let src = tempfile::tempdir().unwrap();
        for (name, text) in files {
            let path = src.path().join(name);
            fs::create_dir_all(path.parent().unwrap()).unwrap();
            fs::write(path, text).unwrap();
        }
        super::circles(src.path())
    }

    /// `b` uses `a`, and `a` has this text beside its item.
    fn with_a(text: &str) -> Vec<String> {
        let lib = "mod a; mod b; pub use a::A; pub use self::b::{B, B as Alias}; pub use b::c::*;";
        circles(&[
            ("lib.rs", lib),
            ("a.rs", &format!("pub struct A; {text}")),
            ("b/mod.rs", "pub mod c; use crate::A; pub struct B;"),
            ("b/c.rs", "use super::B; pub const fn deep() {}"),
        ])
    }

    #[test]
    fn every_way_to_name_a_sibling_closes_a_circle() {
        assert_eq!(
            with_a("use crate::B;"),
            ["a uses crate::B\nb uses crate::A"]
        );
        for text in [
            "use super::b::B;",
            "use crate::{A as Own, b::{self}};",
            "use crate::b::*;",
            "use crate::Alias;",
            "use crate::deep;",
            "fn f() { use crate::B as _; }",
            "fn f(_: Vec<crate::B>) {}",
            "fn f(b:crate::B) {}",
            "fn f() -> impl Sized + use<> { println!(\"{:?}\", crate::b::c::deep()); }",
            "mod inner { use super::super::B; }",
            "use super::*; fn f(_: B) {}",
            "#[cfg(test)] use std::fs; use crate::B;",
            "struct S { #[cfg(test)] x: u8, y: crate::B }",
        ] {
            assert_eq!(with_a(text).len(), 1, "{text}");
        }
    }

    #[test]
    fn comments_strings_tests_and_other_crates_close_none() {
        for text in [
            "/// [`B`](crate::B)\nfn f() {} // use crate::B;",
            "const TEXT: &str = \"use crate::B;\";",
            "#[cfg(test)] mod tests { use crate::B; }",
            "#[cfg(test)] mod tests;",
            "use other::b::B; fn f(_: other::b::B) {}",
            "use super::*; fn f(b: u8) -> u8 { b }",
        ] {
            assert_eq!(with_a(text), [""; 0], "{text}");
        }
    }

    #[test]
    fn a_long_circle_is_found_at_any_depth() {
        let found = circles(&[
            ("lib.rs", "mod top; pub use top::Z;"),
            ("top.rs", "mod x; mod y; mod z; pub use z::Z;"),
            ("top/x.rs", "use super::y::Y; pub struct X;"),
            ("top/y.rs", "use crate::Z; pub struct Y;"),
            ("top/z.rs", "use crate::top::x::X; pub struct Z;"),
        ]);
        assert_eq!((found.len(), found[0].lines().count()), (1, 3));
    }
}
