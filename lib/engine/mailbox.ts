// Takes the messages of this thread's jobs from the core, and gives each to its job. src/binding/mailbox.rs is the
// other side.
import { addon, type NativeEngine } from './addon'
import type { Topic } from './handlers'
import { afterTurn, now } from './time'

/**
 * Node calls `onMail` up to 1,000 times in a row while mail keeps coming. After this long, timers and I/O get a turn.
 */
const LONGEST_RUN_MS = 4

export interface Receiver {
  /** `kind` is a topic or a `MAIL_` constant. `number` is a question's ticket, or the count in a `MAIL_IDLE`. */
  receive(kind: Topic | number, number: number | undefined, value: unknown): void
}

/**
 * A `Map` that changes all the time leaves old tables behind, which V8 collects late. They would keep finished jobs
 * alive, and all that their callers hold, such as a server's requests. A slot is emptied instead.
 */
interface Slot {
  job: Receiver | undefined
}

/** The jobs that can still send mail unprompted. An idle one is left to its stream, so it can be collected. */
const active = new Map<number, Slot>()
let engine: NativeEngine | undefined
let keptAlive = false
let lastId = 0
let runStarted = 0

export const nextJobId = (): number => (lastId = (lastId + 1) >>> 0)

export const nativeEngine = (): NativeEngine => (engine ??= new addon.Engine(onMail))

/** Delivers the job's mail from now on, and keeps the process alive for it. */
export function activate(id: number, job: Receiver): void {
  if (!active.has(id)) active.set(id, { job })
  if (!keptAlive) engine?.keepAlive((keptAlive = true))
}

export function deactivate(id: number): void {
  const slot = active.get(id)
  if (slot) slot.job = undefined
  active.delete(id)
}

function onMail(): void {
  if (now() - runStarted < LONGEST_RUN_MS) deliverMail()
  else afterTurn(startRun)
}

function startRun(): void {
  runStarted = now()
  deliverMail()
}

const listOf = (...items: unknown[]): unknown[] => items

function deliverMail(): void {
  const mail = engine?.takeMail(listOf) ?? []
  if (mail.pop()) afterTurn(startRun)
  for (let at = 0; at < mail.length; at += 4) {
    active.get(mail[at] as number)?.job?.receive(mail[at + 1] as Topic | number, mail[at + 2] as number, mail[at + 3])
  }
  if (keptAlive && active.size === 0) engine?.keepAlive((keptAlive = false))
}
