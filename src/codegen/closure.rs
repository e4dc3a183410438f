//! Gives a Rust closure an address of its own, for C callers that pass no user data.

use cranelift_codegen::ir::types::{F64, I32, I64};
use cranelift_codegen::ir::{self, AbiParam, InstBuilder, Signature, UserFuncName};
use cranelift_codegen::isa::CallConv;
use cranelift_frontend::{FunctionBuilder, FunctionBuilderContext};

/// A function `double (int count, double *arguments)` that returns `callee(data, count, arguments)`.
pub(crate) fn closure_entry(callee: usize, data: usize, call_conv: CallConv) -> ir::Function {
    let signature = |parameters: &[ir::Type]| Signature {
        params: parameters.iter().copied().map(AbiParam::new).collect(),
        returns: vec![AbiParam::new(F64)],
        call_conv,
    };
    let name = UserFuncName::testcase("closure");
    let mut function = ir::Function::with_name_signature(name, signature(&[I32, I64]));
    let mut context = FunctionBuilderContext::new();
    let mut ir = FunctionBuilder::new(&mut function, &mut context);
    let start = ir.create_block();
    ir.append_block_params_for_function_params(start);
    ir.switch_to_block(start);
    ir.seal_block(start);

    let [count, arguments] = [0, 1].map(|position| ir.block_params(start)[position]);
    let [callee, data] = [callee, data].map(|address| ir.ins().iconst(I64, address as i64));
    let forwarded = ir.import_signature(signature(&[I64, I32, I64]));
    let call = ir.ins().call_indirect(forwarded, callee, &[data, count, arguments]);
    let result = ir.inst_results(call)[0];
    ir.ins().return_(&[result]);
    function
}
