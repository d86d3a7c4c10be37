//! Edits to the manifests of generated packages.

use std::collections::BTreeSet;

use anyhow::{Context, Result};
use toml_edit::{Array, DocumentMut, InlineTable, Item, TableLike, value};

#[derive(Debug)]
pub struct Manifest(pub DocumentMut);

impl Manifest {
    /// Reads a manifest, and keeps what a dependent needs: the library and what that depends on.
    pub fn library(text: &str) -> Result<Self> {
        let mut manifest = Self(text.parse().context("cannot parse a manifest")?);
        manifest.remove_dev_dependencies();
        let file = &mut manifest.0;
        let kept = ["package", "lib", "features", "dependencies", "build-dependencies", "target"];
        file.retain(|key, _| kept.contains(&key));
        if let Some(package) = file["package"].as_table_like_mut() {
            for key in ["include", "exclude", "readme", "metadata"] {
                package.remove(key);
            }
        }
        Ok(manifest)
    }

    pub fn remove_dev_dependencies(&mut self) {
        let mut removed = vec![self.0.remove("dev-dependencies")];
        removed.extend(self.platforms().map(|platform| platform.remove("dev-dependencies")));
        for table in removed.iter().flatten().filter_map(Item::as_table_like) {
            table.iter().for_each(|(key, _)| self.forget(key));
        }
    }

    /// Fills in what the package inherits from the workspace whose manifest is `root`.
    pub fn inherit(&mut self, root: &DocumentMut) {
        for (key, item) in self.0["package"].as_table_mut().into_iter().flat_map(|t| t.iter_mut()) {
            if item.get("workspace").is_some() {
                *item = root["workspace"]["package"][key.get()].clone();
            }
        }
    }

    /// Gives the package another name. Its crate keeps the one that it had.
    pub fn rename(&mut self, name: &str) {
        let old = self.0["package"]["name"].as_str().unwrap_or_default().replace('-', "_");
        self.0["lib"].or_insert(toml_edit::table())["name"] = value(old);
        self.0["package"]["name"] = value(name);
        self.0["package"]["publish"] = value(false);
    }

    /// Makes the dependency `key` the package `name` at `path`, with the features that it had.
    pub fn redirect(&mut self, key: &str, name: &str, path: &str, version: &str) {
        let dependency = &mut self.0["dependencies"][key];
        if !dependency.is_table_like() {
            *dependency = value(InlineTable::new());
        }
        dependency["package"] = value(name);
        dependency["path"] = value(path);
        dependency["version"] = value(format!("={version}"));
    }

    pub fn version(&self) -> &str {
        self.0["package"]["version"].as_str().unwrap_or_default()
    }

    /// Every name that a dependent may ask for. An optional dependency is one, unless a feature
    /// names it with `dep:`.
    pub fn feature_names(&mut self) -> BTreeSet<String> {
        let optional = |table: &dyn TableLike| -> Vec<String> {
            let all = table.get("dependencies").and_then(Item::as_table_like);
            let is_optional = |entry: &Item| entry.get("optional").and_then(Item::as_bool);
            let all = all.into_iter().flat_map(|all| all.iter());
            all.filter(|(_, entry)| is_optional(entry) == Some(true)).map(|d| d.0.into()).collect()
        };
        let mut names = BTreeSet::from_iter(optional(self.0.as_table()));
        names.extend(self.platforms().flat_map(|platform| optional(platform)));
        for (_, list) in self.features() {
            for hidden in list.iter().filter_map(|entry| entry.as_str()?.strip_prefix("dep:")) {
                names.remove(hidden);
            }
        }
        names.extend(self.features().map(|(name, _)| name));
        names
    }

    pub fn features(&mut self) -> impl Iterator<Item = (String, &mut Array)> {
        let table = self.0.get_mut("features").and_then(Item::as_table_like_mut);
        let features = table.into_iter().flat_map(|table| table.iter_mut());
        features.filter_map(|(name, list)| Some((name.get().to_owned(), list.as_array_mut()?)))
    }

    /// Returns what the feature turns on, which is nothing if it is new.
    pub fn add_feature(&mut self, name: &str) -> &mut Array {
        let list = self.0["features"][name].or_insert(value(Array::new()));
        list.as_array_mut().expect("cargo has accepted the manifest")
    }

    pub fn remove_dependency(&mut self, key: &str) {
        self.0["dependencies"].as_table_like_mut().and_then(|table| table.remove(key));
        self.forget(key);
    }

    /// Removes the platform-specific dependencies on packages for which `keep` is false.
    pub fn retain_platform_dependencies(&mut self, keep: impl Fn(&str) -> bool) {
        let mut removed = Vec::new();
        for platform in self.platforms() {
            let tables = platform.iter_mut().filter_map(|(_, table)| table.as_table_like_mut());
            for table in tables {
                let is_unwanted = |(key, dependency): &(&str, &Item)| {
                    !keep(dependency.get("package").and_then(Item::as_str).unwrap_or(key))
                };
                let keys: Vec<_> =
                    table.iter().filter(is_unwanted).map(|d| d.0.to_owned()).collect();
                removed.extend(keys.into_iter().filter(|key| table.remove(key).is_some()));
            }
        }
        for key in removed {
            self.forget(&key);
            // An optional dependency is a feature too, which others may ask for.
            if !self.declares(&key) {
                self.add_feature(&key);
            }
        }
    }

    fn declares(&mut self, key: &str) -> bool {
        let has_it = |table: &dyn TableLike| {
            ["dependencies", "build-dependencies"]
                .iter()
                .any(|kind| table.get(kind).is_some_and(|table| table.get(key).is_some()))
        };
        has_it(self.0.as_table()) || self.platforms().any(|platform| has_it(platform))
    }

    /// Takes a removed dependency out of the features, unless another table still has it.
    fn forget(&mut self, key: &str) {
        if self.declares(key) {
            return;
        }
        let mentions = [format!("dep:{key}/"), format!("{key}/"), format!("{key}?/")];
        for (_, list) in self.features() {
            list.retain(|entry| {
                let entry = entry.as_str().unwrap_or_default();
                entry == key || !mentions.iter().any(|start| format!("{entry}/").starts_with(start))
            });
        }
    }

    /// The tables under `[target]`.
    fn platforms(&mut self) -> impl Iterator<Item = &mut dyn TableLike> {
        let targets = self.0.get_mut("target").and_then(Item::as_table_like_mut);
        let platforms = targets.into_iter().flat_map(|targets| targets.iter_mut());
        platforms.filter_map(|(_, platform)| platform.as_table_like_mut())
    }
}
