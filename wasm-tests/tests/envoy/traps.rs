//! The other tests find no trap. This one shows that they would, and what a trap would cost.

use serde_json::json;
use tidegate_deploy::envoy::Filter;
use tidegate_rig::wait_until;
use wasm_encoder::ValType::I32;
use wasm_encoder::{
    CodeSection, ExportKind, ExportSection, Function, FunctionSection, Instruction, MemorySection,
    MemoryType, Module, TypeSection,
};

use crate::gateway::Gateway;

/// The least module that Envoy takes, with a trap for every request.
fn trapping_module() -> Vec<u8> {
    let functions = [
        ("proxy_abi_version_0_2_1", 0, 0, Instruction::Nop),
        ("malloc", 1, 1, Instruction::I32Const(8)),
        ("proxy_on_request_headers", 3, 1, Instruction::Unreachable),
    ];
    let (mut types, mut declared) = (TypeSection::new(), FunctionSection::new());
    let (mut exports, mut code) = (ExportSection::new(), CodeSection::new());
    for ((name, parameters, results, body), index) in functions.into_iter().zip(0..) {
        types
            .ty()
            .function(vec![I32; parameters], vec![I32; results]);
        declared.function(index);
        exports.export(name, ExportKind::Func, index);
        code.function(
            Function::new([])
                .instruction(&body)
                .instruction(&Instruction::End),
        );
    }
    let mut memories = MemorySection::new();
    memories.memory(MemoryType {
        minimum: 1,
        maximum: None,
        memory64: false,
        shared: false,
        page_size_log2: None,
    });
    exports.export("memory", ExportKind::Memory, 0);

    let mut module = Module::new();
    module.section(&types).section(&declared).section(&memories);
    module.section(&exports).section(&code);
    module.finish()
}

#[test]
fn a_trap_is_noticed_and_the_shipped_bootstrap_fails_open() {
    let module = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&module, trapping_module()).unwrap();
    let filter = Filter::new(module.path(), &json!({})).to_value();
    let gateway = Gateway::with_filters([("ingress", vec![filter])]);
    assert!(!gateway.envoy.has_trapped());

    let client = gateway.client("ingress", "shop");
    client.send();
    wait_until("the trap", || Ok(gateway.envoy.has_trapped())).unwrap();
    // Each worker has a VM of its own, which may yet trap on one request.
    let served = (0..10).filter(|_| client.send().status == 200).count();
    assert!(served >= 9, "{served} of 10");
}
