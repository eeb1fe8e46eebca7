// express-responsive-images, converting to WebP and reading ?w=, on ./public/images: node express.js <port>
import express from 'express';
import responsiveImages from 'express-responsive-images';

express()
  .use(responsiveImages({ staticDir: '/public', fileTypeConversion: 'webp', directScaling: true }))
  .use(express.static('public'))
  .listen(Number(process.argv[2]), '127.0.0.1');
