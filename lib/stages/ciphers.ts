import { CompressionStages } from './compression'

/** The stages that encrypt. */
export abstract class CipherStages extends CompressionStages {}
