//! The two instruction sets: their registers, and the encodings of what they have in common.

use iced_x86::Code::{self, *};
use iced_x86::Register;

use super::machine::Class;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Isa {
    Avx2,
    Avx512,
}

/// An instruction as AVX2 and AVX-512 encode it.
#[derive(Clone, Copy)]
pub(super) struct Both(pub Code, pub Code);

pub(super) const ADD: Both = Both(VEX_Vaddpd_ymm_ymm_ymmm256, EVEX_Vaddpd_zmm_k1z_zmm_zmmm512b64_er);
pub(super) const SUB: Both = Both(VEX_Vsubpd_ymm_ymm_ymmm256, EVEX_Vsubpd_zmm_k1z_zmm_zmmm512b64_er);
pub(super) const MUL: Both = Both(VEX_Vmulpd_ymm_ymm_ymmm256, EVEX_Vmulpd_zmm_k1z_zmm_zmmm512b64_er);
pub(super) const DIV: Both = Both(VEX_Vdivpd_ymm_ymm_ymmm256, EVEX_Vdivpd_zmm_k1z_zmm_zmmm512b64_er);
pub(super) const MIN: Both = Both(VEX_Vminpd_ymm_ymm_ymmm256, EVEX_Vminpd_zmm_k1z_zmm_zmmm512b64_sae);
pub(super) const MAX: Both = Both(VEX_Vmaxpd_ymm_ymm_ymmm256, EVEX_Vmaxpd_zmm_k1z_zmm_zmmm512b64_sae);
pub(super) const SQRT: Both = Both(VEX_Vsqrtpd_ymm_ymmm256, EVEX_Vsqrtpd_zmm_k1z_zmmm512b64_er);
pub(super) const ROUND: Both =
    Both(VEX_Vroundpd_ymm_ymmm256_imm8, EVEX_Vrndscalepd_zmm_k1z_zmmm512b64_imm8_sae);
pub(super) const COMPARE: Both =
    Both(VEX_Vcmppd_ymm_ymm_ymmm256_imm8, EVEX_Vcmppd_kr_k1_zmm_zmmm512b64_imm8_sae);
pub(super) const INT_ADD: Both = Both(VEX_Vpaddq_ymm_ymm_ymmm256, EVEX_Vpaddq_zmm_k1z_zmm_zmmm512b64);
pub(super) const INT_SUB: Both = Both(VEX_Vpsubq_ymm_ymm_ymmm256, EVEX_Vpsubq_zmm_k1z_zmm_zmmm512b64);
pub(super) const MUL_LOW: Both = Both(VEX_Vpmuludq_ymm_ymm_ymmm256, EVEX_Vpmuludq_zmm_k1z_zmm_zmmm512b64);
pub(super) const SHL: Both = Both(VEX_Vpsllq_ymm_ymm_imm8, EVEX_Vpsllq_zmm_k1z_zmmm512b64_imm8);
pub(super) const SHR: Both = Both(VEX_Vpsrlq_ymm_ymm_imm8, EVEX_Vpsrlq_zmm_k1z_zmmm512b64_imm8);
pub(super) const AND: Both = Both(VEX_Vandpd_ymm_ymm_ymmm256, EVEX_Vandpd_zmm_k1z_zmm_zmmm512b64);
pub(super) const AND_NOT: Both = Both(VEX_Vandnpd_ymm_ymm_ymmm256, EVEX_Vandnpd_zmm_k1z_zmm_zmmm512b64);
pub(super) const OR: Both = Both(VEX_Vorpd_ymm_ymm_ymmm256, EVEX_Vorpd_zmm_k1z_zmm_zmmm512b64);
pub(super) const XOR: Both = Both(VEX_Vxorpd_ymm_ymm_ymmm256, EVEX_Vxorpd_zmm_k1z_zmm_zmmm512b64);
pub(super) const LOAD: Both = Both(VEX_Vmovupd_ymm_ymmm256, EVEX_Vmovupd_zmm_k1z_zmmm512);
pub(super) const STORE: Both = Both(VEX_Vmovupd_ymmm256_ymm, EVEX_Vmovupd_zmmm512_k1z_zmm);
pub(super) const BROADCAST_PAIR: Both = Both(VEX_Vbroadcasti128_ymm_m128, EVEX_Vbroadcasti32x4_zmm_k1z_m128);
pub(super) const INSERT_PAIR: Both =
    Both(VEX_Vinsertf128_ymm_ymm_xmmm128_imm8, EVEX_Vinsertf32x4_zmm_k1z_zmm_xmmm128_imm8);
pub(super) const STORE_PAIR: Both =
    Both(VEX_Vextractf128_xmmm128_ymm_imm8, EVEX_Vextractf32x4_xmmm128_k1z_zmm_imm8);
pub(super) const FROM_FOURS: Both =
    Both(VEX_Vshufps_ymm_ymm_ymmm256_imm8, EVEX_Vshufps_zmm_k1z_zmm_zmmm512b32_imm8);
pub(super) const FROM_PAIRS: Both =
    Both(VEX_Vshufpd_ymm_ymm_ymmm256_imm8, EVEX_Vshufpd_zmm_k1z_zmm_zmmm512b64_imm8);
pub(super) const STREAM: Both = Both(VEX_Vmovntpd_m256_ymm, EVEX_Vmovntpd_m512_zmm);
/// The integer form is a plain load, where on Zen 4 the float form takes an arithmetic unit too.
pub(super) const BROADCAST: Both = Both(VEX_Vpbroadcastq_ymm_xmmm64, EVEX_Vpbroadcastq_zmm_k1z_xmmm64);
pub(super) const FIRST_LANE: Both = Both(VEX_Vmovq_rm64_xmm, EVEX_Vmovq_rm64_xmm);
pub(super) const GATHER: Both = Both(VEX_Vgatherqpd_ymm_vm64y_ymm, EVEX_Vgatherqpd_zmm_k1_vm64z);

/// By the signs (none, addend, product or both negated), then by the form (132, 213, 231).
pub(super) const FMA: [[Both; 3]; 4] = [
    [
        Both(VEX_Vfmadd132pd_ymm_ymm_ymmm256, EVEX_Vfmadd132pd_zmm_k1z_zmm_zmmm512b64_er),
        Both(VEX_Vfmadd213pd_ymm_ymm_ymmm256, EVEX_Vfmadd213pd_zmm_k1z_zmm_zmmm512b64_er),
        Both(VEX_Vfmadd231pd_ymm_ymm_ymmm256, EVEX_Vfmadd231pd_zmm_k1z_zmm_zmmm512b64_er),
    ],
    [
        Both(VEX_Vfmsub132pd_ymm_ymm_ymmm256, EVEX_Vfmsub132pd_zmm_k1z_zmm_zmmm512b64_er),
        Both(VEX_Vfmsub213pd_ymm_ymm_ymmm256, EVEX_Vfmsub213pd_zmm_k1z_zmm_zmmm512b64_er),
        Both(VEX_Vfmsub231pd_ymm_ymm_ymmm256, EVEX_Vfmsub231pd_zmm_k1z_zmm_zmmm512b64_er),
    ],
    [
        Both(VEX_Vfnmadd132pd_ymm_ymm_ymmm256, EVEX_Vfnmadd132pd_zmm_k1z_zmm_zmmm512b64_er),
        Both(VEX_Vfnmadd213pd_ymm_ymm_ymmm256, EVEX_Vfnmadd213pd_zmm_k1z_zmm_zmmm512b64_er),
        Both(VEX_Vfnmadd231pd_ymm_ymm_ymmm256, EVEX_Vfnmadd231pd_zmm_k1z_zmm_zmmm512b64_er),
    ],
    [
        Both(VEX_Vfnmsub132pd_ymm_ymm_ymmm256, EVEX_Vfnmsub132pd_zmm_k1z_zmm_zmmm512b64_er),
        Both(VEX_Vfnmsub213pd_ymm_ymm_ymmm256, EVEX_Vfnmsub213pd_zmm_k1z_zmm_zmmm512b64_er),
        Both(VEX_Vfnmsub231pd_ymm_ymm_ymmm256, EVEX_Vfnmsub231pd_zmm_k1z_zmm_zmmm512b64_er),
    ],
];

impl Isa {
    pub fn lanes(self) -> usize {
        if self == Isa::Avx2 { 4 } else { 8 }
    }

    pub(super) fn bytes(self) -> usize {
        8 * self.lanes()
    }

    pub(super) fn code(self, both: Both) -> Code {
        if self == Isa::Avx2 { both.0 } else { both.1 }
    }

    /// The registers that values can have, as a bit for each number. `rsp` and `rbp` hold the
    /// stack frame, and each class has a scratch register.
    pub(super) fn allocatable(self, class: Class) -> u32 {
        match (class, self) {
            (Class::Word, _) => 0xffce,
            (Class::Vector, Isa::Avx2) => 0x7fff,
            (Class::Vector, Isa::Avx512) => 0x7fff_ffff,
            (Class::Mask, Isa::Avx2) => 0,
            (Class::Mask, Isa::Avx512) => 0xfe,
        }
    }

    pub(super) fn scratch(self, class: Class) -> u8 {
        if class == Class::Vector { self.allocatable(class).count_ones() as u8 } else { 0 }
    }

    pub(super) fn register(self, class: Class, number: u8) -> Register {
        let first = match (class, self) {
            (Class::Word, _) => Register::RAX,
            (Class::Vector, Isa::Avx2) => Register::YMM0,
            (Class::Vector, Isa::Avx512) => Register::ZMM0,
            (Class::Mask, _) => Register::K0,
        };
        first + u32::from(number)
    }

    /// The instructions that copy into a register, and from one into memory.
    pub(super) fn load_and_store(self, class: Class) -> (Code, Code) {
        match class {
            Class::Word => (Mov_r64_rm64, Mov_rm64_r64),
            Class::Vector => (self.code(LOAD), self.code(STORE)),
            Class::Mask => (VEX_Kmovw_kr_km16, VEX_Kmovw_m16_kr),
        }
    }
}
