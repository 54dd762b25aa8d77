//! A scenario's text, and variations on it.

use std::path::{Path, PathBuf};

use softmesh_settings::{Fault, quoted, text};
use toml::Spanned;
use toml::de::{DeArray, DeTable, DeValue};

use super::{Scenario, ScenarioError};

/// The top-level keys that hold lists of tables.
const LISTS: [&str; 4] = ["node", "link", "flow", "event"];

/// The text of a scenario, from which variations can be made.
///
/// ```
/// use softmesh_sim::ScenarioFile;
///
/// let file = ScenarioFile::new("chain", "layout = { kind = 'line', count = 2, snr_db = 25 }");
/// let longer = file.scenario(&[("layout.count", "5"), ("mesh.access", "dcf")])?;
/// assert_eq!(longer.stations().count(), 5);
/// # Ok::<(), softmesh_sim::ScenarioError>(())
/// ```
#[derive(Clone)]
pub struct ScenarioFile {
    name: String,
    text: String,
    /// Where the paths in it start.
    folder: PathBuf,
}

impl ScenarioFile {
    /// Reads a file in UTF-8, UTF-16 or UTF-32.
    pub fn load(path: &Path) -> Result<Self, ScenarioError> {
        let name = path.display().to_string();
        let text = text::read(&name, path).map_err(ScenarioError)?;
        let folder = path.parent().unwrap_or(path).to_owned();
        Ok(Self { name, text, folder })
    }

    /// A scenario that errors call `name`.
    pub fn new(name: &str, text: &str) -> Self {
        let (name, text) = (name.to_owned(), text.to_owned());
        let folder = PathBuf::new();
        Self { name, text, folder }
    }

    /// What errors call it.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The scenario with each key of `changes` set to its value.
    ///
    /// A key is a path such as `duration_s` or `mesh.rate`. In a list of tables, `flow.bytes` is
    /// that of each flow, `flow.2.bytes` that of the second, and `node.b.power` that of the node
    /// named `b`. A value is written in TOML, where text needs no quotes.
    pub fn scenario(&self, changes: &[(&str, &str)]) -> Result<Scenario, ScenarioError> {
        // A change stands beyond the end of the text, so that a mistake in it can be traced.
        let first_place = self.text.len() + 1;
        let locate = |fault: Fault| {
            ScenarioError(
                match fault.offset().and_then(|at| at.checked_sub(first_place)) {
                    Some(index) => {
                        let name = format!("{} with {}", self.name, changes[index].0);
                        fault.unplaced().locate(&name, "")
                    }
                    None => fault.locate(&self.name, &self.text),
                },
            )
        };
        let mut document =
            text::parse(&self.text, "at least one [[node]] or a [layout]").map_err(locate)?;
        let mut added_nodes = Vec::new();
        for (&(key, value), place) in changes.iter().zip(first_place..) {
            let value =
                DeValue::parse(value).map_or(DeValue::String(value.into()), Spanned::into_inner);
            let path: Vec<_> = key.split('.').collect();
            if let ["node", name, _, ..] = path[..]
                && mention_node(&mut document, name, place)
            {
                added_nodes.push((name, place));
            }
            set(&mut document, &path, &placed(value, place)).map_err(locate)?;
        }
        let scenario = Scenario::from_document(&document, &self.folder, &locate)?;
        match added_nodes
            .iter()
            .find(|(name, _)| !is_of_layout(&scenario, name))
        {
            Some(&(name, place)) => Err(locate(Fault::at(
                place,
                format!("there is no node {}", quoted(name)),
            ))),
            None => Ok(scenario),
        }
    }
}

fn at<T>(place: usize, content: T) -> Spanned<T> {
    Spanned::new(place..place, content)
}

/// `value` with all its parts at `place`.
fn placed(value: DeValue<'_>, place: usize) -> Spanned<DeValue<'_>> {
    let value = match value {
        DeValue::Array(items) => DeValue::Array(
            items
                .into_iter()
                .map(|it| placed(it.into_inner(), place))
                .collect(),
        ),
        DeValue::Table(table) => {
            let pairs = table
                .into_iter()
                .map(|(key, it)| (key.into_inner(), it.into_inner()));
            DeValue::Table(
                pairs
                    .map(|(key, it)| (at(place, key), placed(it, place)))
                    .collect(),
            )
        }
        other => other,
    };
    at(place, value)
}

/// Gives a node of the layout a `[[node]]` of its own, and returns whether it needed one.
fn mention_node<'a>(document: &mut DeTable<'a>, name: &'a str, place: usize) -> bool {
    if !document.contains_key("layout") {
        return false;
    }
    let empty = at(place, DeValue::Array(DeArray::new()));
    match document
        .entry(at(place, "node".into()))
        .or_insert(empty)
        .get_mut()
    {
        DeValue::Array(nodes) if find(nodes, name).is_none() => {
            let name = (
                at(place, "name".into()),
                at(place, DeValue::String(name.into())),
            );
            nodes.push(at(place, DeValue::Table([name].into_iter().collect())));
            true
        }
        _ => false,
    }
}

/// A node that only a change has named is nowhere, and linked to nothing.
fn is_of_layout(scenario: &Scenario, name: &str) -> bool {
    let mut nodes = scenario.nodes.iter().enumerate();
    nodes
        .find(|(_, node)| node.name == name)
        .is_some_and(|(id, node)| {
            id == 0 || node.place.is_some() || scenario.links.iter().any(|link| link.from == id)
        })
}

/// The item with this name, or else with this number.
fn find(items: &DeArray<'_>, label: &str) -> Option<usize> {
    let is_named = |item: &Spanned<DeValue<'_>>| {
        let name = item.get_ref().get("name");
        name.is_some_and(|name| name.get_ref().as_str() == Some(label))
    };
    let index = label
        .parse::<usize>()
        .ok()
        .and_then(|number| number.checked_sub(1));
    (items.iter().position(is_named)).or(index.filter(|&index| index < items.len()))
}

fn set<'a>(
    table: &mut DeTable<'a>,
    path: &[&'a str],
    value: &Spanned<DeValue<'a>>,
) -> Result<(), Fault> {
    let place = value.span().start;
    let fail = |cause: String| Err(Fault::at(place, cause));
    let (key, rest) = match *path {
        [] => return Ok(()),
        [key] => {
            table.remove(key);
            table.insert(at(place, key.into()), value.clone());
            return Ok(());
        }
        [key, ref rest @ ..] => (key, rest),
    };
    let empty = match LISTS.contains(&key) {
        true => DeValue::Array(DeArray::new()),
        false => DeValue::Table(DeTable::new()),
    };
    let (items, rest) = match (
        table
            .entry(at(place, key.into()))
            .or_insert(at(place, empty))
            .get_mut(),
        rest,
    ) {
        (DeValue::Table(inner), _) => return set(inner, rest, value),
        (DeValue::Array(items), _) if items.is_empty() => {
            return fail(format!("the scenario has no [[{key}]]"));
        }
        (DeValue::Array(items), [_]) => (items.as_mut(), rest),
        (DeValue::Array(items), [label, rest @ ..]) => match find(items, label) {
            Some(index) => (&mut items.as_mut()[index..=index], rest),
            None => {
                let (label, count) = (quoted(label), items.len());
                return fail(format!(
                    "no [[{key}]] is called {label}; their numbers are 1 to {count}"
                ));
            }
        },
        _ => return fail(format!("{} is a value, and has no keys", quoted(key))),
    };
    items.iter_mut().try_for_each(|item| match item.get_mut() {
        DeValue::Table(inner) => set(inner, rest, value),
        _ => fail(format!("{} is set as a whole, as in [1, 2]", quoted(key))),
    })
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    const TEXT: &str = "layout = { kind = 'line', count = 3, snr_db = 9 }
                        flow = [{ from = 'n1', to = 'n3' }, { from = 'n2', to = 'n3' }]";

    fn with(changes: &[(&str, &str)]) -> Result<Scenario, String> {
        (ScenarioFile::new("lab", TEXT).scenario(changes)).map_err(|error| error.to_string())
    }

    #[test]
    fn a_change_reaches_what_its_key_names() {
        let changes = [
            ("flow.bytes", "200"),
            ("flow.2.bytes", "300.0"),
            ("mesh.ttl", "7"),
            ("node.n2.ttl", "8"),
            ("node.n2.id", "other"),
        ];
        let scenario = with(&changes).unwrap();
        assert!(scenario.flows.iter().map(|flow| flow.bytes).eq([200, 300]));
        assert!(scenario.stations().map(|it| it.1.ttl).eq([7, 8, 7]));
        assert_eq!(scenario.nodes[1].station.mesh_id, "other".parse().unwrap());
    }

    #[test]
    fn a_mistake_names_its_change() {
        for (key, value, cause) in [
            ("mesh.rates", "6", "did you mean \"rate\"?"),
            ("rate", "6", "it belongs in [mesh]"),
            ("mesh.basic_rates", "[6, 7]", "not 7"),
            ("link.snr_db", "3", "the scenario has no [[link]]"),
            ("flow.3.bytes", "99", "their numbers are 1 to 2"),
            ("node.n4.ttl", "3", "there is no node \"n4\""),
            ("layout.count.x", "3", "has no keys"),
        ] {
            let error = with(&[("seed", "2"), (key, value)]).unwrap_err();
            let is_placed = error.starts_with(&format!("lab with {key}: "));
            assert!(is_placed && error.contains(cause), "{error}");
        }
    }

    proptest! {
        #![proptest_config(softmesh_testkit::cases(256))]

        #[test]
        fn any_change_gives_a_scenario_or_an_error_that_names_the_file(
            key in r"((node|flow|layout|mesh|n1|1|0|name|from|count|waypoints|)\.){0,3}(name|ttl|count|node|1|)",
            value in r#"[\[\]{}=,'a1 ]{0,6}"#,
        ) {
            if let Err(error) = with(&[(&key, &value)]) {
                prop_assert!(error.starts_with("lab"), "{error}");
            }
        }
    }
}
