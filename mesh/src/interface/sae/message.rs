//! The bodies of SAE's Authentication frames (9.3.3.11, 12.4.7).

use softmesh_mac::wire::{Elements, ParseError, Reader, write_element};

use super::dragonfly::Commitment;
use crate::sae::Method;

const ALGORITHM: u16 = 3;
const COMMIT: u16 = 1;
const CONFIRM: u16 = 2;
/// P-256.
const GROUP: u16 = 19;

const SUCCESS: u16 = 0;
const TOKEN_REQUIRED: u16 = 76;
const GROUP_UNSUPPORTED: u16 = 77;
const HASH_TO_ELEMENT: u16 = 126;

const EXTENSION: u8 = 255;
const PASSWORD_IDENTIFIER: u8 = 33;
const REJECTED_GROUPS: u8 = 92;
const TOKEN_CONTAINER: u8 = 93;
/// The most that a container holds.
const MAX_TOKEN_LEN: usize = 254;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Commit<'a> {
    pub(super) method: Method,
    pub(super) commitment: Commitment,
    /// The anti-clogging token, or nothing.
    pub(super) token: &'a [u8],
    /// With hash to element, the groups that we have refused its sender. They salt the keys.
    pub(super) rejected_groups: &'a [u8],
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Message<'a> {
    Commit(Commit<'a>),
    Confirm {
        count: u16,
        proof: [u8; 32],
    },
    /// What follows the group: the token, in the form that [`wrap_token`] gives it.
    TokenRequired(&'a [u8]),
    /// A Commit in another group than 19.
    ForeignGroup(u16),
    GroupUnsupported(u16),
}

impl<'a> Message<'a> {
    /// `None` for other algorithms, and for failures that call for nothing.
    pub(super) fn parse(body: &'a [u8]) -> Result<Option<Self>, ParseError> {
        let mut reader = Reader::new(body);
        let (algorithm, transaction, status) = (reader.u16()?, reader.u16()?, reader.u16()?);
        Ok(match (transaction, status) {
            _ if algorithm != ALGORITHM => None,
            (COMMIT, SUCCESS | HASH_TO_ELEMENT) => Some(match reader.u16()? {
                GROUP => Self::Commit(Commit::parse(status, reader.rest())?),
                group => Self::ForeignGroup(group),
            }),
            (COMMIT, TOKEN_REQUIRED) => {
                (reader.u16()? == GROUP).then(|| Self::TokenRequired(reader.rest()))
            }
            (COMMIT, GROUP_UNSUPPORTED) => {
                (reader.u16()? == GROUP).then_some(Self::GroupUnsupported(GROUP))
            }
            (CONFIRM, SUCCESS) => Some(Self::Confirm {
                count: reader.u16()?,
                proof: reader.array()?,
            }),
            (COMMIT | CONFIRM, _) => None,
            _ => return Err(ParseError::Invalid("SAE transaction")),
        })
    }

    pub(super) fn to_bytes(self) -> Vec<u8> {
        let (transaction, status, number, rest) = match self {
            Self::Commit(commit) => {
                let (status, rest) = commit.emit();
                (COMMIT, status, GROUP, rest)
            }
            Self::Confirm { count, proof } => (CONFIRM, SUCCESS, count, proof.to_vec()),
            Self::TokenRequired(token) => (COMMIT, TOKEN_REQUIRED, GROUP, token.to_vec()),
            Self::ForeignGroup(group) => (COMMIT, SUCCESS, group, Vec::new()),
            Self::GroupUnsupported(group) => (COMMIT, GROUP_UNSUPPORTED, group, Vec::new()),
        };
        let fields = [ALGORITHM, transaction, status, number].map(u16::to_le_bytes);
        [fields.as_flattened(), &rest].concat()
    }
}

impl<'a> Commit<'a> {
    fn parse(status: u16, bytes: &'a [u8]) -> Result<Self, ParseError> {
        let (method, commitment, token, rejected_groups) = if status == SUCCESS {
            let (token, commitment) = bytes.split_last_chunk().ok_or(ParseError::Truncated)?;
            (Method::HuntingAndPecking, commitment, token, &[][..])
        } else {
            let (commitment, rest) = bytes.split_first_chunk().ok_or(ParseError::Truncated)?;
            if extension(rest, PASSWORD_IDENTIFIER).is_some() {
                return Err(ParseError::Invalid("password identifier"));
            }
            let [token, rejected] = [TOKEN_CONTAINER, REJECTED_GROUPS]
                .map(|id| extension(rest, id).unwrap_or_default());
            (Method::HashToElement, commitment, token, rejected)
        };
        // We never refuse our own group, so somebody has done it in our name (12.4.5.4).
        let (groups, odd) = rejected_groups.as_chunks();
        if groups.contains(&GROUP.to_le_bytes()) || !odd.is_empty() {
            return Err(ParseError::Invalid("rejected groups"));
        }
        Ok(Self {
            method,
            commitment: Commitment::from_bytes(commitment)
                .ok_or(ParseError::Invalid("scalar or element"))?,
            token,
            rejected_groups,
        })
    }

    /// The status, and what follows the group.
    fn emit(self) -> (u16, Vec<u8>) {
        let mut bytes = self.commitment.to_bytes();
        match self.method {
            Method::HuntingAndPecking => (SUCCESS, [self.token, &bytes].concat()),
            Method::HashToElement => {
                write_extension(&mut bytes, REJECTED_GROUPS, self.rejected_groups);
                write_extension(&mut bytes, TOKEN_CONTAINER, self.token);
                (HASH_TO_ELEMENT, bytes)
            }
        }
    }
}

/// A token travels bare with hunting and pecking, and in a container with hash to element.
pub(super) fn wrap_token(method: Method, token: &[u8]) -> Vec<u8> {
    let mut bytes = Vec::new();
    match method {
        Method::HuntingAndPecking => bytes.extend(token),
        Method::HashToElement => write_extension(&mut bytes, TOKEN_CONTAINER, token),
    }
    bytes
}

pub(super) fn unwrap_token(method: Method, bytes: &[u8]) -> Option<&[u8]> {
    let token = match method {
        Method::HuntingAndPecking => bytes,
        Method::HashToElement => extension(bytes, TOKEN_CONTAINER)?,
    };
    (1..=MAX_TOKEN_LEN).contains(&token.len()).then_some(token)
}

fn extension(elements: &[u8], id: u8) -> Option<&[u8]> {
    let all = Elements::new(elements).map_while(Result::ok);
    (all.filter(|it| it.id == EXTENSION)).find_map(|it| it.body.strip_prefix(&[id]))
}

/// Writes nothing for empty `content`.
fn write_extension(out: &mut Vec<u8>, id: u8, content: &[u8]) {
    if !content.is_empty() {
        write_element(out, EXTENSION, |body| {
            body.extend([&[id], content].concat())
        });
    }
}
