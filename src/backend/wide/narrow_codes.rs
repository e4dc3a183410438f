//! The encodings for lanes of 32 bits, and for parts of a vector.

use cranelift_codegen::ir::Opcode;
use iced_x86::Code::{self, *};

use super::isa::Both;
use crate::graph::Op;

/// The instruction that does to lanes of 32 bits what `code` does to those of 64.
pub(super) fn narrowed(code: Code) -> Code {
    match code {
        VEX_Vaddpd_ymm_ymm_ymmm256 => VEX_Vaddps_ymm_ymm_ymmm256,
        EVEX_Vaddpd_zmm_k1z_zmm_zmmm512b64_er => EVEX_Vaddps_zmm_k1z_zmm_zmmm512b32_er,
        VEX_Vsubpd_ymm_ymm_ymmm256 => VEX_Vsubps_ymm_ymm_ymmm256,
        EVEX_Vsubpd_zmm_k1z_zmm_zmmm512b64_er => EVEX_Vsubps_zmm_k1z_zmm_zmmm512b32_er,
        VEX_Vmulpd_ymm_ymm_ymmm256 => VEX_Vmulps_ymm_ymm_ymmm256,
        EVEX_Vmulpd_zmm_k1z_zmm_zmmm512b64_er => EVEX_Vmulps_zmm_k1z_zmm_zmmm512b32_er,
        VEX_Vdivpd_ymm_ymm_ymmm256 => VEX_Vdivps_ymm_ymm_ymmm256,
        EVEX_Vdivpd_zmm_k1z_zmm_zmmm512b64_er => EVEX_Vdivps_zmm_k1z_zmm_zmmm512b32_er,
        VEX_Vminpd_ymm_ymm_ymmm256 => VEX_Vminps_ymm_ymm_ymmm256,
        EVEX_Vminpd_zmm_k1z_zmm_zmmm512b64_sae => EVEX_Vminps_zmm_k1z_zmm_zmmm512b32_sae,
        VEX_Vmaxpd_ymm_ymm_ymmm256 => VEX_Vmaxps_ymm_ymm_ymmm256,
        EVEX_Vmaxpd_zmm_k1z_zmm_zmmm512b64_sae => EVEX_Vmaxps_zmm_k1z_zmm_zmmm512b32_sae,
        VEX_Vsqrtpd_ymm_ymmm256 => VEX_Vsqrtps_ymm_ymmm256,
        EVEX_Vsqrtpd_zmm_k1z_zmmm512b64_er => EVEX_Vsqrtps_zmm_k1z_zmmm512b32_er,
        VEX_Vroundpd_ymm_ymmm256_imm8 => VEX_Vroundps_ymm_ymmm256_imm8,
        EVEX_Vrndscalepd_zmm_k1z_zmmm512b64_imm8_sae => EVEX_Vrndscaleps_zmm_k1z_zmmm512b32_imm8_sae,
        VEX_Vcmppd_ymm_ymm_ymmm256_imm8 => VEX_Vcmpps_ymm_ymm_ymmm256_imm8,
        EVEX_Vcmppd_kr_k1_zmm_zmmm512b64_imm8_sae => EVEX_Vcmpps_kr_k1_zmm_zmmm512b32_imm8_sae,
        VEX_Vpaddq_ymm_ymm_ymmm256 => VEX_Vpaddd_ymm_ymm_ymmm256,
        EVEX_Vpaddq_zmm_k1z_zmm_zmmm512b64 => EVEX_Vpaddd_zmm_k1z_zmm_zmmm512b32,
        VEX_Vpsubq_ymm_ymm_ymmm256 => VEX_Vpsubd_ymm_ymm_ymmm256,
        EVEX_Vpsubq_zmm_k1z_zmm_zmmm512b64 => EVEX_Vpsubd_zmm_k1z_zmm_zmmm512b32,
        VEX_Vpsllq_ymm_ymm_imm8 => VEX_Vpslld_ymm_ymm_imm8,
        EVEX_Vpsllq_zmm_k1z_zmmm512b64_imm8 => EVEX_Vpslld_zmm_k1z_zmmm512b32_imm8,
        VEX_Vpsrlq_ymm_ymm_imm8 => VEX_Vpsrld_ymm_ymm_imm8,
        EVEX_Vpsrlq_zmm_k1z_zmmm512b64_imm8 => EVEX_Vpsrld_zmm_k1z_zmmm512b32_imm8,
        VEX_Vfmadd132pd_ymm_ymm_ymmm256 => VEX_Vfmadd132ps_ymm_ymm_ymmm256,
        EVEX_Vfmadd132pd_zmm_k1z_zmm_zmmm512b64_er => EVEX_Vfmadd132ps_zmm_k1z_zmm_zmmm512b32_er,
        VEX_Vfmadd213pd_ymm_ymm_ymmm256 => VEX_Vfmadd213ps_ymm_ymm_ymmm256,
        EVEX_Vfmadd213pd_zmm_k1z_zmm_zmmm512b64_er => EVEX_Vfmadd213ps_zmm_k1z_zmm_zmmm512b32_er,
        VEX_Vfmadd231pd_ymm_ymm_ymmm256 => VEX_Vfmadd231ps_ymm_ymm_ymmm256,
        EVEX_Vfmadd231pd_zmm_k1z_zmm_zmmm512b64_er => EVEX_Vfmadd231ps_zmm_k1z_zmm_zmmm512b32_er,
        VEX_Vfmsub132pd_ymm_ymm_ymmm256 => VEX_Vfmsub132ps_ymm_ymm_ymmm256,
        EVEX_Vfmsub132pd_zmm_k1z_zmm_zmmm512b64_er => EVEX_Vfmsub132ps_zmm_k1z_zmm_zmmm512b32_er,
        VEX_Vfmsub213pd_ymm_ymm_ymmm256 => VEX_Vfmsub213ps_ymm_ymm_ymmm256,
        EVEX_Vfmsub213pd_zmm_k1z_zmm_zmmm512b64_er => EVEX_Vfmsub213ps_zmm_k1z_zmm_zmmm512b32_er,
        VEX_Vfmsub231pd_ymm_ymm_ymmm256 => VEX_Vfmsub231ps_ymm_ymm_ymmm256,
        EVEX_Vfmsub231pd_zmm_k1z_zmm_zmmm512b64_er => EVEX_Vfmsub231ps_zmm_k1z_zmm_zmmm512b32_er,
        VEX_Vfnmadd132pd_ymm_ymm_ymmm256 => VEX_Vfnmadd132ps_ymm_ymm_ymmm256,
        EVEX_Vfnmadd132pd_zmm_k1z_zmm_zmmm512b64_er => EVEX_Vfnmadd132ps_zmm_k1z_zmm_zmmm512b32_er,
        VEX_Vfnmadd213pd_ymm_ymm_ymmm256 => VEX_Vfnmadd213ps_ymm_ymm_ymmm256,
        EVEX_Vfnmadd213pd_zmm_k1z_zmm_zmmm512b64_er => EVEX_Vfnmadd213ps_zmm_k1z_zmm_zmmm512b32_er,
        VEX_Vfnmadd231pd_ymm_ymm_ymmm256 => VEX_Vfnmadd231ps_ymm_ymm_ymmm256,
        EVEX_Vfnmadd231pd_zmm_k1z_zmm_zmmm512b64_er => EVEX_Vfnmadd231ps_zmm_k1z_zmm_zmmm512b32_er,
        VEX_Vfnmsub132pd_ymm_ymm_ymmm256 => VEX_Vfnmsub132ps_ymm_ymm_ymmm256,
        EVEX_Vfnmsub132pd_zmm_k1z_zmm_zmmm512b64_er => EVEX_Vfnmsub132ps_zmm_k1z_zmm_zmmm512b32_er,
        VEX_Vfnmsub213pd_ymm_ymm_ymmm256 => VEX_Vfnmsub213ps_ymm_ymm_ymmm256,
        EVEX_Vfnmsub213pd_zmm_k1z_zmm_zmmm512b64_er => EVEX_Vfnmsub213ps_zmm_k1z_zmm_zmmm512b32_er,
        VEX_Vfnmsub231pd_ymm_ymm_ymmm256 => VEX_Vfnmsub231ps_ymm_ymm_ymmm256,
        EVEX_Vfnmsub231pd_zmm_k1z_zmm_zmmm512b64_er => EVEX_Vfnmsub231ps_zmm_k1z_zmm_zmmm512b32_er,
        VEX_Vpcmpeqq_ymm_ymm_ymmm256 => VEX_Vpcmpeqd_ymm_ymm_ymmm256,
        VEX_Vpcmpgtq_ymm_ymm_ymmm256 => VEX_Vpcmpgtd_ymm_ymm_ymmm256,
        EVEX_Vpcmpq_kr_k1_zmm_zmmm512b64_imm8 => EVEX_Vpcmpd_kr_k1_zmm_zmmm512b32_imm8,
        VEX_Vblendvpd_ymm_ymm_ymmm256_ymm => VEX_Vblendvps_ymm_ymm_ymmm256_ymm,
        EVEX_Vblendmpd_zmm_k1z_zmm_zmmm512b64 => EVEX_Vblendmps_zmm_k1z_zmm_zmmm512b32,
        VEX_Vtestpd_ymm_ymmm256 => VEX_Vtestps_ymm_ymmm256,
        EVEX_Vpmovm2q_zmm_kr => EVEX_Vpmovm2d_zmm_kr,
        VEX_Kandb_kr_kr_kr => VEX_Kandw_kr_kr_kr,
        VEX_Kandnb_kr_kr_kr => VEX_Kandnw_kr_kr_kr,
        VEX_Korb_kr_kr_kr => VEX_Korw_kr_kr_kr,
        VEX_Kxorb_kr_kr_kr => VEX_Kxorw_kr_kr_kr,
        VEX_Kxnorb_kr_kr_kr => VEX_Kxnorw_kr_kr_kr,
        VEX_Knotb_kr_kr => VEX_Knotw_kr_kr,
        VEX_Kortestb_kr_kr => VEX_Kortestw_kr_kr,
        VEX_Vpbroadcastq_ymm_xmmm64 => VEX_Vpbroadcastd_ymm_xmmm32,
        EVEX_Vpbroadcastq_zmm_k1z_xmmm64 => EVEX_Vpbroadcastd_zmm_k1z_xmmm32,
        EVEX_Vpmovqb_xmmm64_k1z_zmm => EVEX_Vpmovdb_xmmm128_k1z_zmm,
        _ => unreachable!("{code:?} has no form for 32 bits"),
    }
}

/// An operation that AVX2 has for 32 bits alone.
pub(super) fn integer_code(opcode: Opcode, is_32_bit: bool) -> Both {
    match (opcode, is_32_bit) {
        (Opcode::Imul, true) => Both(VEX_Vpmulld_ymm_ymm_ymmm256, EVEX_Vpmulld_zmm_k1z_zmm_zmmm512b32),
        (Opcode::Imul, false) => Both(INVALID, EVEX_Vpmullq_zmm_k1z_zmm_zmmm512b64),
        (Opcode::Smin, true) => Both(VEX_Vpminsd_ymm_ymm_ymmm256, EVEX_Vpminsd_zmm_k1z_zmm_zmmm512b32),
        (Opcode::Smin, false) => Both(INVALID, EVEX_Vpminsq_zmm_k1z_zmm_zmmm512b64),
        (Opcode::Smax, true) => Both(VEX_Vpmaxsd_ymm_ymm_ymmm256, EVEX_Vpmaxsd_zmm_k1z_zmm_zmmm512b32),
        (Opcode::Smax, false) => Both(INVALID, EVEX_Vpmaxsq_zmm_k1z_zmm_zmmm512b64),
        (Opcode::Sshr, true) => Both(VEX_Vpsrad_ymm_ymm_imm8, EVEX_Vpsrad_zmm_k1z_zmmm512b32_imm8),
        (Opcode::Sshr, false) => Both(INVALID, EVEX_Vpsraq_zmm_k1z_zmmm512b64_imm8),
        (Opcode::FcvtFromSint, true) => Both(VEX_Vcvtdq2ps_ymm_ymmm256, EVEX_Vcvtdq2ps_zmm_k1z_zmmm512b32_er),
        (Opcode::FcvtFromSint, false) => Both(INVALID, EVEX_Vcvtqq2pd_zmm_k1z_zmmm512b64_er),
        _ => unreachable!("no instruction for {opcode}"),
    }
}

pub(super) fn shift_by(op: Op, is_32_bit: bool) -> Both {
    match (op, is_32_bit) {
        (Op::ShlBy, true) => Both(VEX_Vpsllvd_ymm_ymm_ymmm256, EVEX_Vpsllvd_zmm_k1z_zmm_zmmm512b32),
        (Op::ShlBy, false) => Both(VEX_Vpsllvq_ymm_ymm_ymmm256, EVEX_Vpsllvq_zmm_k1z_zmm_zmmm512b64),
        (Op::ShrBy, true) => Both(VEX_Vpsrlvd_ymm_ymm_ymmm256, EVEX_Vpsrlvd_zmm_k1z_zmm_zmmm512b32),
        (Op::ShrBy, false) => Both(VEX_Vpsrlvq_ymm_ymm_ymmm256, EVEX_Vpsrlvq_zmm_k1z_zmm_zmmm512b64),
        (_, true) => Both(VEX_Vpsravd_ymm_ymm_ymmm256, EVEX_Vpsravd_zmm_k1z_zmm_zmmm512b32),
        (_, false) => Both(INVALID, EVEX_Vpsravq_zmm_k1z_zmm_zmmm512b64),
    }
}

/// Widens integers of `bytes` each.
pub(super) fn extension(bytes: u8, is_signed: bool, to_32_bits: bool) -> Both {
    match (bytes, is_signed, to_32_bits) {
        (1, false, true) => Both(VEX_Vpmovzxbd_ymm_xmmm64, EVEX_Vpmovzxbd_zmm_k1z_xmmm128),
        (1, true, true) => Both(VEX_Vpmovsxbd_ymm_xmmm64, EVEX_Vpmovsxbd_zmm_k1z_xmmm128),
        (2, false, true) => Both(VEX_Vpmovzxwd_ymm_xmmm128, EVEX_Vpmovzxwd_zmm_k1z_ymmm256),
        (2, true, true) => Both(VEX_Vpmovsxwd_ymm_xmmm128, EVEX_Vpmovsxwd_zmm_k1z_ymmm256),
        (1, false, false) => Both(VEX_Vpmovzxbq_ymm_xmmm32, EVEX_Vpmovzxbq_zmm_k1z_xmmm64),
        (4, false, false) => Both(VEX_Vpmovzxdq_ymm_xmmm128, EVEX_Vpmovzxdq_zmm_k1z_ymmm256),
        (4, true, false) => Both(VEX_Vpmovsxdq_ymm_xmmm128, EVEX_Vpmovsxdq_zmm_k1z_ymmm256),
        _ => unreachable!("no kernel widens these integers"),
    }
}

/// The load and the store of a vector's first bytes.
pub(super) fn partial_moves(bytes: u8) -> [Both; 2] {
    match bytes {
        4 => [Both(VEX_Vmovd_xmm_rm32, EVEX_Vmovd_xmm_rm32), Both(VEX_Vmovd_rm32_xmm, EVEX_Vmovd_rm32_xmm)],
        8 => [
            Both(VEX_Vmovq_xmm_xmmm64, EVEX_Vmovq_xmm_xmmm64),
            Both(VEX_Vmovq_xmmm64_xmm, EVEX_Vmovq_xmmm64_xmm),
        ],
        16 => [
            Both(VEX_Vmovdqu_xmm_xmmm128, EVEX_Vmovdqu32_xmm_k1z_xmmm128),
            Both(VEX_Vmovdqu_xmmm128_xmm, EVEX_Vmovdqu32_xmmm128_k1z_xmm),
        ],
        _ => [Both(INVALID, EVEX_Vmovdqu32_ymm_k1z_ymmm256), Both(INVALID, EVEX_Vmovdqu32_ymmm256_k1z_ymm)],
    }
}

/// The position and the bytes of an operand that is only the first part of a vector.
pub(super) fn partial_operand(code: Code) -> Option<(usize, u8)> {
    Some(match code {
        VEX_Vmovd_xmm_rm32 | EVEX_Vmovd_xmm_rm32 => (0, 4),
        VEX_Vmovq_xmm_xmmm64 | EVEX_Vmovq_xmm_xmmm64 | EVEX_Vpmovqb_xmmm64_k1z_zmm => (0, 8),
        VEX_Vmovdqu_xmm_xmmm128
        | EVEX_Vmovdqu32_xmm_k1z_xmmm128
        | EVEX_Vpmovdb_xmmm128_k1z_zmm
        | VEX_Vcvtpd2ps_xmm_ymmm256
        | VEX_Vcvttpd2dq_xmm_ymmm256 => (0, 16),
        EVEX_Vmovdqu32_ymm_k1z_ymmm256
        | EVEX_Vcvtpd2ps_ymm_k1z_zmmm512b64_er
        | EVEX_Vcvttpd2dq_ymm_k1z_zmmm512b64_sae => (0, 32),
        VEX_Vpmovzxbq_ymm_xmmm32 | VEX_Vmovd_rm32_xmm | EVEX_Vmovd_rm32_xmm => (1, 4),
        VEX_Vpmovzxbd_ymm_xmmm64
        | VEX_Vpmovsxbd_ymm_xmmm64
        | EVEX_Vpmovzxbq_zmm_k1z_xmmm64
        | VEX_Vmovq_xmmm64_xmm
        | EVEX_Vmovq_xmmm64_xmm => (1, 8),
        EVEX_Vpmovzxbd_zmm_k1z_xmmm128
        | EVEX_Vpmovsxbd_zmm_k1z_xmmm128
        | VEX_Vpmovzxwd_ymm_xmmm128
        | VEX_Vpmovsxwd_ymm_xmmm128
        | VEX_Vpmovzxdq_ymm_xmmm128
        | VEX_Vpmovsxdq_ymm_xmmm128
        | VEX_Vmovdqu_xmmm128_xmm
        | EVEX_Vmovdqu32_xmmm128_k1z_xmm
        | VEX_Vcvtps2pd_ymm_xmmm128
        | VEX_Vcvtdq2pd_ymm_xmmm128 => (1, 16),
        EVEX_Vpmovzxwd_zmm_k1z_ymmm256
        | EVEX_Vpmovsxwd_zmm_k1z_ymmm256
        | EVEX_Vpmovzxdq_zmm_k1z_ymmm256
        | EVEX_Vpmovsxdq_zmm_k1z_ymmm256
        | EVEX_Vmovdqu32_ymmm256_k1z_ymm
        | EVEX_Vcvtps2pd_zmm_k1z_ymmm256b32_sae
        | EVEX_Vcvtdq2pd_zmm_k1z_ymmm256b32_er => (1, 32),
        _ => return None,
    })
}
