import { BaseStages } from './base'

/** The stages that compress. */
export abstract class CompressionStages extends BaseStages {}
