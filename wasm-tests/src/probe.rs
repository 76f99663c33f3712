//! Adds a count of heap allocations to a module, and changes nothing else in it.

use wasm_encoder::{
    CodeSection, ConstExpr, Encode, ExportKind, GlobalType, InstructionSink, RawSection, SectionId,
    ValType,
};
use wasmparser::{BinaryReader, FunctionBody, Operator, Parser, Payload};
use wasmtime::{Result, bail};

/// The exported `i64` global that holds the count.
pub const ALLOCATIONS: &str = "allocations";
/// The fuel that counting one allocation burns.
pub const FUEL: u64 = 4;

/// The module with [`ALLOCATIONS`] raised on each entry to its allocator.
pub fn count_allocations(wasm: &[u8]) -> Result<Vec<u8>> {
    let mut sections = Vec::new();
    let mut bodies = Vec::new();
    let (mut imports, mut counter) = (0, 0);
    for payload in Parser::new(0).parse_all(wasm) {
        let payload = payload?;
        sections.extend(payload.as_section());
        match payload {
            // A proxy-wasm module imports only functions.
            Payload::ImportSection(section) => imports = section.into_imports().count(),
            Payload::GlobalSection(section) => counter = section.count(),
            Payload::CodeSectionEntry(body) => bodies.push(body),
            _ => {}
        }
    }

    let mut module = wasm_encoder::Module::new();
    for (id, range) in sections {
        let mut data = wasm[range].to_vec();
        if id == SectionId::Code as u8 {
            module.section(&code(&bodies, allocator(&bodies, imports)?, counter)?);
            continue;
        } else if id == SectionId::Global as u8 {
            data = with_one_more_entry(&data)?;
            let ty = GlobalType {
                val_type: ValType::I64,
                mutable: true,
                shared: false,
            };
            ty.encode(&mut data);
            ConstExpr::i64_const(0).encode(&mut data);
        } else if id == SectionId::Export as u8 {
            data = with_one_more_entry(&data)?;
            ALLOCATIONS.encode(&mut data);
            ExportKind::Global.encode(&mut data);
            counter.encode(&mut data);
        }
        module.section(&RawSection { id, data: &data });
    }
    Ok(module.finish())
}

/// The module is stripped of names, so `dlmalloc` is found by its place: it is the one caller of
/// `sbrk`, which is the one function that grows memory.
fn allocator(bodies: &[FunctionBody], imports: usize) -> Result<usize> {
    let sbrk = only_function(bodies, |op| matches!(op, Operator::MemoryGrow { .. }))?;
    let function_index = u32::try_from(imports + sbrk)?;
    only_function(bodies, |op| *op == Operator::Call { function_index })
}

fn only_function(bodies: &[FunctionBody], has: impl Fn(&Operator) -> bool) -> Result<usize> {
    let mut found = Vec::new();
    for (index, body) in bodies.iter().enumerate() {
        let mut operators = body.get_operators_reader()?.into_iter().flatten();
        if operators.any(|op| has(&op)) {
            found.push(index);
        }
    }
    match found[..] {
        [index] => Ok(index),
        _ => {
            bail!("the module's allocator is not laid out like wasi-libc's; candidates: {found:?}")
        }
    }
}

fn code(bodies: &[FunctionBody], allocator: usize, counter: u32) -> Result<CodeSection> {
    let mut section = CodeSection::new();
    for (index, body) in bodies.iter().enumerate() {
        let start = body.get_operators_reader()?.original_position() - body.range().start;
        let (locals, operators) = body.as_bytes().split_at(start);
        let mut bytes = locals.to_vec();
        if index == allocator {
            let mut sink = InstructionSink::new(&mut bytes);
            sink.global_get(counter).i64_const(1).i64_add();
            sink.global_set(counter);
        }
        bytes.extend(operators);
        section.raw(&bytes);
    }
    Ok(section)
}

/// A section's contents with its count raised, for the caller to append the entry.
fn with_one_more_entry(section: &[u8]) -> Result<Vec<u8>> {
    let mut reader = BinaryReader::new(section, 0);
    let mut data = Vec::new();
    (reader.read_var_u32()? + 1).encode(&mut data);
    data.extend(&section[reader.current_position()..]);
    Ok(data)
}
