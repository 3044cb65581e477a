// Calls the core's functions, which return at once.
import { addon } from './addon'
import type { Functions } from './boundary'
import type { Exact } from './exact'
import { translate } from './failure'

type Arguments<Name extends keyof Functions> = Functions[Name]['arguments']

export function call<Name extends keyof Functions, Given extends Arguments<Name>>(
  name: Name,
  parameters: Exact<Given, Arguments<Name>>,
): Functions[Name]['result'] {
  try {
    return addon.call(name, parameters) as Functions[Name]['result']
  } catch (thrown) {
    throw translate(thrown)
  }
}
