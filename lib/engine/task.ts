// Describes one operation of the core, to be run on a route.
import type { Operations } from './boundary'
import type { Exact } from './exact'
import type { Handlers } from './handlers'
import type { End } from './source'

/** The operations that run on a chain. */
export type RouteOperation = {
  [Name in keyof Operations]: 'route' extends keyof Operations[Name]['arguments'] ? Name : never
}[keyof Operations]

/** An operation's arguments, less the routes, which `Route` adds. */
export type ParametersOf<Name extends RouteOperation> = Omit<Operations[Name]['arguments'], 'route' | 'to'>

export type ResultOf<Name extends keyof Operations> = Operations[Name]['result']

/** Whether the source is read or written, or an end that is open already. */
export type TaskEnd = 'read' | 'write' | End

declare const CHECKED: unique symbol

/** Only `task()` makes one, so that its parameters have always been checked against the core's. */
export interface Task<Name extends RouteOperation = RouteOperation> {
  readonly [CHECKED]: true
  readonly name: Name
  readonly end: TaskEnd
  readonly parameters: ParametersOf<Name>
  readonly handlers: Handlers | undefined
}

export function task<Name extends RouteOperation, Given extends ParametersOf<Name>>(
  name: Name,
  end: TaskEnd,
  parameters: Exact<Given, ParametersOf<Name>>,
  handlers?: Handlers,
): Task<Name> {
  return { name, end, parameters: parameters as ParametersOf<Name>, handlers } as Task<Name>
}
