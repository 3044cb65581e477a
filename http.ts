/**
 * Compresses replies with {@link compression} or {@link compressResponse}, and reads uploads with {@link requestBody}.
 *
 * @module rwchain/http
 */
// `npm run build:js` bundles this file into dist/, and its types into http.d.ts.
export type { ContentEncoding } from './lib/http/codings'
export { compressResponse, type CompressResponseOptions } from './lib/http/fetch'
export {
  compression,
  type Compression,
  type CompressionMiddleware,
  type MiddlewareOptions,
  type NodeRequest,
  type NodeResponse,
} from './lib/http/middleware'
export type { EncodingLevels, ReplyOptions } from './lib/http/options'
export { requestBody, type RequestBodyOptions } from './lib/http/request-body'
export { statusOf } from './lib/http/status'
