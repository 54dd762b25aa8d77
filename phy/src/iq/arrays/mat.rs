//! MATLAB's MAT-files of versions 4 to 7, which Octave, SciPy and signal analysers write too.

use super::values::Values;
use super::{Array, MAX_ARRAYS, Part, choose, samples};
use crate::iq::binary::Layout;
use crate::iq::error::invalid;
use crate::iq::format::Component;
use crate::iq::info::Warnings;
use crate::iq::input::{Input, Window};
use crate::iq::packing::Codec;
use crate::iq::{Container, Info, Problem, ReadOptions, SampleFormat};

const HEADER_BYTES: u64 = 128;
const MATRIX: u64 = 14;
const COMPRESSED: u64 = 15;
const STRUCT_CLASS: u64 = 2;
const COMPLEX_FLAG: u64 = 0x800;
/// Bound the walk through a damaged file.
const MAX_DEPTH: usize = 4;
const MAX_TEXT_BYTES: u64 = 64 << 10;

/// A numeric type's number as the class of an array, and as the type of a data element.
const TYPES: [(u64, u64, Component); 9] = [
    (6, 9, Component::F64),
    (7, 7, Component::F32),
    (8, 1, Component::I8),
    (9, 2, Component::U8),
    (10, 3, Component::I16),
    (11, 4, Component::U16),
    (12, 5, Component::I32),
    (13, 6, Component::U32),
    (14, 12, Component::I64),
];

pub(in crate::iq) fn begins(head: &[u8]) -> bool {
    let is_marked = matches!(head.get(124..128), Some(b"\0\x01IM" | b"\x01\0MI"));
    head.starts_with(b"MATLAB ") || (is_marked && head[..4].iter().all(u8::is_ascii_graphic))
}

/// Version 4 has no magic number, so this is asked only of a file named `.mat`.
pub(in crate::iq) fn may_be_version_4(head: &[u8]) -> bool {
    matches!(head, [0..=52, 0, 0, 0, ..] | [0, 0, 3 | 4, ..])
}

/// A stream is copied to a temporary file, since all I values come before all Q values.
pub(in crate::iq) fn open(
    mut input: Input,
    options: &ReadOptions,
    info: &mut Info,
) -> Result<(Input, Layout), Problem> {
    let head = input.peek(0, HEADER_BYTES as usize)?;
    if head.starts_with(b"MATLAB 7.3") {
        invalid!(
            "it is a MAT-file of version 7.3, which is HDF5: save it with save('NAME.mat', 'iq', \
             'fs', '-v7'), or beyond 2 GB with fwrite as interleaved I and Q"
        );
    }
    let window = input.into_window()?;
    let mut arrays = Vec::new();
    let listed = match begins(&head) {
        true => list(&window, head.ends_with(b"MI"), &info.warnings, &mut arrays),
        false => list_version_4(&window, head[0] == 0 && head[2] != 0, &mut arrays),
    };
    match listed {
        Err(problem) if arrays.iter().all(|array| array.axes.is_empty()) => return Err(problem),
        Err(problem) => info.warnings.add(problem.to_string()),
        Ok(()) => {}
    }
    info.container = Container::Matlab;
    let choice = choose(&arrays, options.member.as_deref(), info)?;
    samples(&arrays, choice, options.stream, info)
}

/// A variable at the top of the file, which can be read any number of times.
#[derive(Clone)]
struct Variable {
    window: Window,
    element: Element,
    big_endian: bool,
    warnings: Warnings,
}

#[derive(Clone, Copy)]
struct Element {
    kind: u64,
    start: u64,
    len: u64,
    /// Where the next one begins.
    end: u64,
}

struct Walker {
    input: Input,
    big_endian: bool,
}

fn list(
    window: &Window,
    big_endian: bool,
    warnings: &Warnings,
    arrays: &mut Vec<Array<'_>>,
) -> Result<(), Problem> {
    let input = window.part(0, u64::MAX);
    let (mut file, mut offset) = (Walker { input, big_endian }, HEADER_BYTES);
    while offset != window.len() && arrays.len() < MAX_ARRAYS {
        let Ok(element) = file.element(offset) else {
            invalid!("it is cut off at byte {}, in the MAT-file", window.len());
        };
        let variable = Variable {
            window: window.clone(),
            element,
            big_endian,
            warnings: warnings.clone(),
        };
        let listed = variable
            .open()
            .and_then(|(mut walker, matrix)| walker.list(matrix, &variable, "", 0, arrays));
        listed.map_err(|why| Problem::Invalid(format!("the variable at byte {offset}: {why}")))?;
        offset = element.end;
    }
    Ok(())
}

impl Variable {
    fn open(&self) -> Result<(Walker, Element), Problem> {
        let (element, big_endian) = (self.element, self.big_endian);
        if element.kind != COMPRESSED {
            let input = self.window.part(0, u64::MAX);
            return Ok((Walker { input, big_endian }, element));
        }
        let input =
            Codec::Zlib.unpack(self.window.part(element.start, element.len), &self.warnings);
        let mut walker = Walker { input, big_endian };
        let matrix = walker.element(0)?;
        Ok((walker, matrix))
    }

    /// One part of an array whose real part is the element at `offset`. MATLAB stores each part in
    /// the smallest type that holds its values.
    fn values(&self, offset: u64, part: Part, class: Component) -> Result<Values, Problem> {
        let mut walker = self.open()?.0;
        let mut element = walker.element(offset)?;
        if part == Part::Imaginary {
            element = walker.element(element.end).map_err(|why| {
                Problem::Invalid(format!("its Q values, which come last, are missing: {why}"))
            })?;
        }
        let Some(&(.., stored)) = TYPES.iter().find(|entry| entry.1 == element.kind) else {
            invalid!("an array's values have the unknown type {}", element.kind);
        };
        let format = SampleFormat::new(stored, self.big_endian);
        let count = element.len / stored.bytes() as u64;
        Ok(Values::new(
            walker.input,
            element.start,
            count,
            format,
            class.full_scale(),
        ))
    }
}

impl Walker {
    fn word(&self, bytes: &[u8]) -> Option<u64> {
        let number = SampleFormat::new(Component::U32, self.big_endian).number(bytes)?;
        Some(number as u64)
    }

    fn element(&mut self, offset: u64) -> Result<Element, Problem> {
        let tag = self.input.peek(offset, 8)?;
        let (Some(kind), Some(len)) = (self.word(&tag), tag.get(4..).and_then(|it| self.word(it)))
        else {
            invalid!("it is cut off");
        };
        // Up to four bytes of data share the tag. Only compressed elements go without padding.
        let (kind, len, start, room) = match (kind >> 16, kind) {
            (0, COMPRESSED) => (kind, len, offset + 8, len),
            (0, _) => (kind, len, offset + 8, len.next_multiple_of(8)),
            (len, _) => (kind & 0xffff, len.min(4), offset + 4, 4),
        };
        Ok(Element {
            kind,
            start,
            len,
            end: start + room,
        })
    }

    /// The bytes of the short element at `offset`, which is moved on to the next.
    fn bytes(&mut self, offset: &mut u64) -> Result<Vec<u8>, Problem> {
        let element = self.element(*offset)?;
        *offset = element.end;
        Ok((self.input).peek(element.start, element.len.min(MAX_TEXT_BYTES) as usize)?)
    }

    /// Adds `matrix` to `arrays` if it is numeric, and its fields if it is a single structure.
    fn list(
        &mut self,
        matrix: Element,
        variable: &Variable,
        field_name: &str,
        depth: usize,
        arrays: &mut Vec<Array<'_>>,
    ) -> Result<(), Problem> {
        if matrix.kind != MATRIX || matrix.len == 0 || arrays.len() >= MAX_ARRAYS {
            return Ok(());
        }
        let mut offset = matrix.start;
        let flags = self.bytes(&mut offset)?;
        let flags = self.word(&flags).unwrap_or(0);
        let class = TYPES.iter().find(|entry| entry.0 == flags & 0xff);
        if class.is_none() && flags & 0xff != STRUCT_CLASS {
            return Ok(());
        }
        let shape = self.bytes(&mut offset)?;
        let lengths = shape.chunks(4).rev().filter_map(|bytes| self.word(bytes));
        let axes: Vec<u64> = lengths.filter(|&len| len != 1).take(8).collect();
        let name = field_name.to_owned() + &text(&self.bytes(&mut offset)?);
        if let Some(&(.., class)) = class {
            let variable = variable.clone();
            arrays.push(Array {
                name,
                axes,
                is_complex: flags & COMPLEX_FLAG != 0,
                values: Box::new(move |part| variable.values(offset, part, class)),
            });
        } else if axes.is_empty() && depth < MAX_DEPTH {
            let width = self.bytes(&mut offset)?;
            let width = self.word(&width).unwrap_or(0).max(1) as usize;
            for field in self.bytes(&mut offset)?.chunks(width) {
                let (matrix, name) = (self.element(offset)?, format!("{name}.{}", text(field)));
                self.list(matrix, variable, &name, depth + 1, arrays)?;
                offset = matrix.end;
            }
        }
        Ok(())
    }
}

/// A name, which MATLAB limits to 63 characters.
fn text(bytes: &[u8]) -> String {
    let name = bytes.iter().take(63).take_while(|&&byte| byte != 0);
    name.map(|&byte| char::from(byte)).collect()
}

/// Each matrix has five words (type, rows, columns, whether it is complex, the name's length), its
/// name and its values.
fn list_version_4(
    window: &Window,
    big_endian: bool,
    arrays: &mut Vec<Array<'_>>,
) -> Result<(), Problem> {
    use Component::{F32, F64, I16, I32, U8, U16};
    let input = window.part(0, u64::MAX);
    let (mut file, mut offset) = (Walker { input, big_endian }, 0);
    while offset != window.len() && arrays.len() < MAX_ARRAYS {
        let head = file.input.peek(offset, 20 + 64)?;
        let words: Vec<u64> = head.chunks(4).filter_map(|it| file.word(it)).collect();
        let [
            kind @ ..1053,
            rows,
            columns,
            complex @ (0 | 1),
            name_len,
            ..,
        ] = words[..]
        else {
            invalid!("it is cut off or damaged at byte {offset} of a MAT-file of version 4");
        };
        let Some(&stored) = [F64, F32, I32, I16, U16, U8].get(kind as usize / 10 % 10) else {
            invalid!("the matrix at byte {offset} has the unknown type {kind}");
        };
        let (start, count) = (offset + 20 + name_len, rows * columns);
        let part_bytes = count.saturating_mul(stored.bytes() as u64);
        let (window, format) = (window.clone(), SampleFormat::new(stored, big_endian));
        let values = move |part| {
            let start = start.saturating_add(if part == Part::Real { 0 } else { part_bytes });
            Ok(Values::new(
                window.part(0, u64::MAX),
                start,
                count,
                format,
                stored.full_scale(),
            ))
        };
        arrays.push(Array {
            name: text(&head[20..]),
            axes: [columns, rows]
                .into_iter()
                .filter(|&len| len != 1)
                .collect(),
            is_complex: complex == 1,
            values: Box::new(values),
        });
        offset = start.saturating_add(part_bytes.saturating_mul(1 + complex));
    }
    Ok(())
}
