import { CipherStages } from './ciphers'

/** Every stage. This layer adds the digests and base64. */
export abstract class Stages extends CipherStages {}
