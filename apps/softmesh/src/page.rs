//! The file that `--report` names.

use std::io::Write;
use std::path::Path;

use anyhow::Result;
use softmesh_reports::page::Page;

use crate::output::OutputFile;

/// Where a page goes. It is opened before the run, so that a wrong name shows at once.
pub(crate) struct PageFile {
    out: OutputFile,
    is_picture: bool,
}

impl PageFile {
    /// Prepares to write `path`, if there is one, unless it is one of the run's `inputs`.
    pub(crate) fn create(path: Option<&Path>, inputs: &[&Path]) -> Result<Option<Self>> {
        let create = |path: &Path| {
            Ok(Self {
                out: OutputFile::create(path, inputs)?,
                is_picture: (path.extension()).is_some_and(|it| it.eq_ignore_ascii_case("svg")),
            })
        };
        path.map(create).transpose()
    }

    pub(crate) fn is_standard_output(&self) -> bool {
        self.out.is_standard_output()
    }

    pub(crate) fn commit(mut self, page: &Page) -> Result<()> {
        let text = if self.is_picture {
            page.to_svg()
        } else {
            page.to_html()
        };
        self.out.write_all(text.as_bytes())?;
        self.out.commit()
    }
}
