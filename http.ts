// The public API of rwchain/http. `npm run build:js` bundles it into dist/, and its types into http.d.ts.
export type { ContentEncoding } from './lib/http/codings'
export { compressResponse, type CompressResponseOptions } from './lib/http/fetch'
export {
  compression,
  type Compression,
  type CompressionMiddleware,
  type MiddlewareOptions,
} from './lib/http/middleware'
export type { EncodingLevels, ReplyOptions } from './lib/http/options'
export { requestBody, type RequestBodyOptions } from './lib/http/request-body'
export { statusOf } from './lib/http/status'
