//! AES-128 in CCM mode, with CCMP's lengths.
//!
//! The `aes` crate chooses an instruction set and prepares its round keys at each call, and `ccm`
//! calls it for each block. Here that happens once for a frame.

use aes::Aes128Enc;
use aes::cipher::{
    BlockCipherEncBackend, BlockCipherEncClosure, BlockCipherEncrypt, BlockSizeUser,
};
use ccm::consts::{U8, U13, U16};
use ccm::{AeadInOut, Ccm};

pub(super) const MIC_LEN: usize = 8;

pub(super) type Mic = [u8; MIC_LEN];

/// A text to be encrypted or decrypted in place.
pub(super) struct Message<'a> {
    pub(super) nonce: [u8; 13],
    pub(super) associated: &'a [u8],
    pub(super) text: &'a mut [u8],
}

impl Message<'_> {
    /// `None` if the text is too long for CCM.
    pub(super) fn encrypt(self, aes: &Aes128Enc) -> Option<Mic> {
        let mut mic = None;
        aes.encrypt_with_backend(Job(self, Task::Encrypt(&mut mic)));
        mic
    }

    /// Says whether `mic` is right.
    pub(super) fn decrypt(self, aes: &Aes128Enc, mic: &Mic) -> bool {
        let mut is_right = false;
        aes.encrypt_with_backend(Job(self, Task::Decrypt(mic, &mut is_right)));
        is_right
    }
}

/// With the place for its result.
enum Task<'a> {
    Encrypt(&'a mut Option<Mic>),
    Decrypt(&'a Mic, &'a mut bool),
}

struct Job<'a>(Message<'a>, Task<'a>);

impl BlockSizeUser for Job<'_> {
    type BlockSize = U16;
}

impl BlockCipherEncClosure for Job<'_> {
    #[inline(always)]
    fn call<B: BlockCipherEncBackend<BlockSize = U16>>(self, backend: &B) {
        let Self(message, task) = self;
        let ccm = Ccm::<_, U8, U13>::from(Prepared(backend));
        let (nonce, associated, text) = (
            &message.nonce.into(),
            message.associated,
            message.text.into(),
        );
        match task {
            Task::Encrypt(mic) => {
                *mic = (ccm.encrypt_inout_detached(nonce, associated, text).ok()).map(Mic::from);
            }
            Task::Decrypt(mic, is_right) => {
                *is_right =
                    (ccm.decrypt_inout_detached(nonce, associated, text, mic.into())).is_ok();
            }
        }
    }
}

/// AES, ready for blocks.
struct Prepared<'a, B>(&'a B);

impl<B> BlockSizeUser for Prepared<'_, B> {
    type BlockSize = U16;
}

impl<B: BlockCipherEncBackend<BlockSize = U16>> BlockCipherEncrypt for Prepared<'_, B> {
    #[inline(always)]
    fn encrypt_with_backend(&self, work: impl BlockCipherEncClosure<BlockSize = U16>) {
        work.call(self.0);
    }
}
