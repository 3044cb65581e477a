import fs from 'node:fs'
import { join } from 'node:path'

import test from 'ava'
import * as rwchain from 'rwchain'
import * as http from 'rwchain/http'
import ts from 'typescript'

import { projectRoot, scratch } from '../support/index.mjs'

const NAMED_TYPE = ts.SymbolFlags.Class | ts.SymbolFlags.Interface | ts.SymbolFlags.TypeAlias

/**
 * The types of these declaration files that a caller meets and cannot import: in a parameter, a result, a property or
 * an alias, also an inherited one. A base class or interface is not among them, since only its members are met.
 */
function unnamedTypes(files) {
  const program = ts.createProgram(files, { strict: true, module: ts.ModuleKind.Preserve, lib: ['lib.es2023.d.ts'] })
  const checker = program.getTypeChecker()
  const sources = files.map((file) => program.getSourceFile(file))
  const resolved = (symbol) => (symbol.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(symbol) : symbol)
  const isOurs = (symbol) => symbol?.declarations?.some((node) => sources.includes(node.getSourceFile()))
  const exported = sources
    .flatMap((file) => checker.getExportsOfModule(checker.getSymbolAtLocation(file)))
    .map(resolved)
  const declaredTypes = exported.filter(({ flags }) => flags & NAMED_TYPE).map(checker.getDeclaredTypeOfSymbol)
  const [unnamed, seen] = [new Set(), new Set()]

  function note(symbol) {
    if (!isOurs(symbol) || !(symbol.flags & NAMED_TYPE) || exported.includes(symbol)) return
    // An exported alias of a type is a name for it.
    if (!declaredTypes.includes(checker.getDeclaredTypeOfSymbol(symbol))) unnamed.add(symbol.name)
  }

  /** Finds the aliases that the checker dissolves, such as a union inside another. */
  function visitSyntax(node) {
    if (ts.isTypeReferenceNode(node)) note(resolved(checker.getSymbolAtLocation(node.typeName)))
    ts.forEachChild(node, visitSyntax)
  }

  function visitValue(symbol) {
    symbol.declarations?.forEach(visitSyntax)
    visitType(checker.getTypeOfSymbol(symbol))
  }

  function visitType(type) {
    if (seen.has(type)) return
    seen.add(type)
    for (const symbol of [type.aliasSymbol, type.symbol]) note(symbol)
    const typeArguments = type.objectFlags & ts.ObjectFlags.Reference ? checker.getTypeArguments(type) : []
    for (const part of [...(type.types ?? []), ...(type.aliasTypeArguments ?? []), ...typeArguments]) visitType(part)
    // A generic type has endless instances. Its members are visited where it is declared.
    if (!isOurs(type.symbol) || !(type.flags & ts.TypeFlags.Object)) return
    if (type.objectFlags & ts.ObjectFlags.Reference && type.target !== type) return
    type.getProperties().filter(isOurs).forEach(visitValue)
    for (const signature of [...type.getCallSignatures(), ...type.getConstructSignatures()]) {
      signature.parameters.forEach(visitValue)
      visitType(signature.getReturnType())
    }
  }

  declaredTypes.forEach(visitType)
  for (const symbol of exported) {
    if (symbol.flags & ts.SymbolFlags.Class) visitType(checker.getTypeOfSymbol(symbol))
    else if (symbol.flags & ts.SymbolFlags.Value) visitValue(symbol)
    else symbol.declarations.filter(ts.isTypeAliasDeclaration).forEach(visitSyntax)
  }
  return [...unnamed].sort()
}

test('every type in a public signature can be imported by name', (t) => {
  t.deepEqual(unnamedTypes(['index.d.ts', 'http.d.ts'].map((name) => join(projectRoot, name))), [])
})

test('every function and class that is exported has an example', (t) => {
  for (const [file, exports] of Object.entries({ 'index.d.ts': rwchain, 'http.d.ts': http })) {
    const text = fs.readFileSync(join(projectRoot, file), 'utf8')
    const withExample = text.matchAll(/@example(?:(?!\*\/)[^])*\*\/\s*declare \w+ (\w+)/g)
    const names = Array.from(withExample, ([, name]) => name)
    t.deepEqual(
      Object.keys(exports).filter((name) => !names.includes(name)),
      [],
    )
  }
})

test('the search for unnamed types finds each kind, and passes over bases', (t) => {
  const file = join(scratch(t), 'sample.d.ts')
  fs.writeFileSync(
    file,
    `interface Parameter { a: 1 }
    interface Promised { b: 1 }
    interface Inherited { c: 1 }
    interface InCallback { d: 1 }
    type InUnion = 'e' | 'f'
    type Renamed = 'g' | 'h'
    interface Table { options: Inherited }
    declare class Base<T extends Table> { run(options?: T['options']): void }
    declare class Shown extends Base<Table> { each?: (item: InCallback) => void }
    type Union = InUnion | 'i'
    type Name = Renamed
    declare function call(first: Parameter, name: Name): Promise<Promised[]>
    export { call, type Name, Shown, type Union }`,
  )
  t.deepEqual(unnamedTypes([file]), ['InCallback', 'InUnion', 'Inherited', 'Parameter', 'Promised'])
})
